#![no_main]

use spacetime_hpc_fuzz::formula::array::Array;
use spacetime_hpc_fuzz::images;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(Some(file)) = images::open(std::io::Cursor::new(bytes.to_vec())) else { return };
    let array = Array::new(file);
    let last = array.header.extent().map(|count| count - 1);
    let mut cursor = array.cursor([0; 3]);
    for index in [[0; 3], last.map(|index| index / 2), last] {
        assert!(cursor.entry(index).to_bits() == array.cursor(index).entry(index).to_bits());
    }
});
