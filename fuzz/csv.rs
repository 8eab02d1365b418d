#![no_main]

use spacetime_hpc_fuzz::csv::{Column, Request, parse};
use spacetime_hpc_fuzz::text;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(text) = text::decode(bytes.to_vec()) else { return };
    for argument in [Column::At(0), Column::Named("t".to_owned())] {
        let request = Request { columns: [argument, Column::At(1)], decimal: None, dates: None };
        let Ok(rows) = parse(&text, &request) else { continue };
        assert!(rows.iter().flatten().all(|number| number.is_finite()));
        assert!(rows.windows(2).all(|pair| pair[0][0] < pair[1][0]));
    }
});
