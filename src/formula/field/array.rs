//! An array in a file, of which only the tiles that are used come into memory, in the array's own type.

use crate::base::error::Result;
use crate::formula::Interval;
use rustc_hash::FxHashMap;
use std::cell::{OnceCell, RefCell};
use std::ops::Range;
use std::rc::Rc;

/// A tile of a plane has this many entries along x and y: some kilobytes, and a small margin round a rank's part.
pub const TILE: usize = 64;
/// A block that is read this often is being visited in no order, as by a mesh's cells, and all its tiles are kept.
const MOST_READS: u8 = 4;
/// Bounds come from the entries themselves in a box of at most so many.
const FEW_ENTRIES: usize = 64;

/// A box of entries along x, y and z.
pub type Block = [Range<usize>; 3];

/// The type of an array's entries.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Number {
    Boolean,
    U8,
    U16,
    U32,
    U64,
    I8,
    I16,
    I32,
    I64,
    F16,
    F32,
    F64,
}

impl Number {
    /// By NumPy's letter for its kind, and its bytes.
    pub fn of(kind: char, bytes: usize) -> Option<Number> {
        use Number::*;
        let of_kind: &[Number] = match kind {
            'b' => &[Boolean],
            'u' => &[U8, U16, U32, U64],
            'i' => &[I8, I16, I32, I64],
            'f' => &[F16, F32, F64],
            _ => &[],
        };
        of_kind.iter().copied().find(|number| number.bytes() == bytes)
    }

    pub fn bytes(self) -> usize {
        match self {
            Number::Boolean | Number::U8 | Number::I8 => 1,
            Number::U16 | Number::I16 | Number::F16 => 2,
            Number::U32 | Number::I32 | Number::F32 => 4,
            Number::U64 | Number::I64 | Number::F64 => 8,
        }
    }

    #[inline(always)]
    fn entry(self, bytes: &[u8], index: usize) -> f64 {
        fn at<const N: usize>(bytes: &[u8], index: usize) -> [u8; N] {
            bytes.as_chunks().0[index]
        }
        match self {
            Number::Boolean => f64::from(bytes[index] != 0),
            Number::U8 => bytes[index].into(),
            Number::U16 => u16::from_ne_bytes(at(bytes, index)).into(),
            Number::U32 => u32::from_ne_bytes(at(bytes, index)).into(),
            Number::U64 => u64::from_ne_bytes(at(bytes, index)) as f64,
            Number::I8 => i8::from_ne_bytes(at(bytes, index)).into(),
            Number::I16 => i16::from_ne_bytes(at(bytes, index)).into(),
            Number::I32 => i32::from_ne_bytes(at(bytes, index)).into(),
            Number::I64 => i64::from_ne_bytes(at(bytes, index)) as f64,
            Number::F16 => half_precision(u16::from_ne_bytes(at(bytes, index))),
            Number::F32 => f32::from_ne_bytes(at(bytes, index)).into(),
            Number::F64 => f64::from_ne_bytes(at(bytes, index)),
        }
    }
}

/// IEEE 754's binary16: a sign, 5 bits of exponent with the bias 15, and 10 bits of fraction.
fn half_precision(bits: u16) -> f64 {
    let fraction = f64::from(bits & 0x3ff);
    let size = match bits >> 10 & 0x1f {
        0 => fraction / f64::from(1 << 24),
        31 if fraction == 0.0 => f64::INFINITY,
        31 => f64::NAN,
        exponent => (1024.0 + fraction) * f64::from(1_u32 << exponent) / f64::from(1 << 25),
    };
    if bits >> 15 == 1 { -size } else { size }
}

/// What a file says of its array.
#[derive(Clone, Debug)]
pub struct Header {
    /// The entries along each of its 1 to 3 axes, x first.
    pub counts: Vec<usize>,
    pub number: Number,
    /// The entries along x, y and z that are best read at once.
    pub block: [usize; 3],
}

impl Header {
    /// With 1 for the axes that it lacks.
    pub fn extent(&self) -> [usize; 3] {
        [0, 1, 2].map(|a| self.counts.get(a).copied().unwrap_or(1))
    }
}

/// A file with an array.
pub trait ArrayFile {
    fn header(&self) -> &Header;
    /// The entries of a block, x fastest, in this machine's byte order.
    fn read(&mut self, block: &Block) -> Result<Vec<u8>>;
}

/// Some entries, x fastest. It has none if they could not be read.
#[derive(Default)]
struct Tile {
    block: Block,
    bytes: Vec<u8>,
}

impl Tile {
    #[inline]
    fn place(&self, index: [usize; 3]) -> Option<usize> {
        let [x, y, z] = [0, 1, 2].map(|a| index[a].wrapping_sub(self.block[a].start));
        let [nx, ny, nz] = [0, 1, 2].map(|a| self.block[a].end - self.block[a].start);
        (x < nx && y < ny && z < nz).then(|| x + nx * (y + ny * z))
    }

    fn cut(&self, block: Block, number: Number) -> Tile {
        let mut bytes = Vec::with_capacity(block.iter().map(Range::len).product::<usize>() * number.bytes());
        for [_, y, z] in indices(&[0..1, block[1].clone(), block[2].clone()]).filter(|_| !self.bytes.is_empty()) {
            let first = self.place([block[0].start, y, z]).expect("a tile lies within one block");
            bytes.extend(&self.bytes[first * number.bytes()..][..block[0].len() * number.bytes()]);
        }
        Tile { block, bytes }
    }
}

/// Those of a block, x fastest.
pub fn indices(block: &Block) -> impl Iterator<Item = [usize; 3]> + use<> {
    let [xs, ys, zs] = block.clone();
    zs.flat_map(move |z| ys.clone().map(move |y| [y, z])).flat_map(move |[y, z]| xs.clone().map(move |x| [x, y, z]))
}

/// The boxes of a `shape` that a block meets, by their numbers along each axis.
fn boxes_in(block: &Block, shape: [usize; 3]) -> impl Iterator<Item = [usize; 3]> + use<> {
    indices(&[0, 1, 2].map(|a| block[a].start / shape[a]..block[a].end.div_ceil(shape[a])))
}

struct TileStore {
    file: Box<dyn ArrayFile>,
    tiles: FxHashMap<[usize; 3], Rc<Tile>>,
    /// The block that was read last, and how often each has been.
    latest: Rc<Tile>,
    reads: FxHashMap<[usize; 3], u8>,
}

pub struct Array {
    pub header: Header,
    block: [usize; 3],
    tile: [usize; 3],
    store: RefCell<TileStore>,
    /// The first read that failed.
    failure: OnceCell<String>,
    /// The range of the entries in each tile, once the array has been surveyed.
    ranges: OnceCell<FxHashMap<[usize; 3], Interval>>,
}

/// Reads entries one after another. Most lie in the tile of the one before.
pub struct EntryCursor<'a> {
    array: &'a Array,
    tile: Rc<Tile>,
}

impl EntryCursor<'_> {
    /// NaN if the file cannot be read.
    #[inline]
    pub fn entry(&mut self, index: [usize; 3]) -> f64 {
        let place = self.tile.place(index).unwrap_or_else(|| {
            self.tile = self.array.tile_with(index);
            self.tile.place(index).expect("an index within the array")
        });
        self.array.entry_of(&self.tile, place)
    }
}

impl Array {
    pub fn new(file: Box<dyn ArrayFile>) -> Array {
        let header = file.header().clone();
        // A block that is several planes deep would be read again for each of them, so it is one tile.
        let (block, tile) = match header.block {
            [x, y, 1] => ([x.next_multiple_of(TILE), y.next_multiple_of(TILE), 1], [TILE, TILE, 1]),
            deep => (deep, deep),
        };
        let store = TileStore { file, tiles: FxHashMap::default(), latest: Rc::default(), reads: FxHashMap::default() };
        Array { header, block, tile, store: RefCell::new(store), failure: OnceCell::new(), ranges: OnceCell::new() }
    }

    /// One that begins at the entry `index`.
    pub fn cursor(&self, index: [usize; 3]) -> EntryCursor<'_> {
        EntryCursor { array: self, tile: self.tile_with(index) }
    }

    /// The entries of one row, at the `column` of each of some `xs`. There must be as many as `out` has.
    pub fn read_row(&self, [y, z]: [usize; 2], xs: &[f64], column: impl Fn(f64) -> usize, out: &mut [f64]) {
        let mut done = 0;
        while let Some(&x) = xs.get(done) {
            let tile = self.tile_with([column(x), y, z]);
            let columns = tile.block[0].clone();
            let first = tile.place([columns.start, y, z]).expect("an index within the array");
            let within = xs[done..].iter().map(|&x| column(x)).take_while(|column| columns.contains(column));
            for (value, column) in out[done..].iter_mut().zip(within) {
                *value = self.entry_of(&tile, first + column - columns.start);
                done += 1;
            }
        }
    }

    pub fn failure(&self) -> Option<&String> {
        self.failure.get()
    }

    #[inline(always)]
    fn entry_of(&self, tile: &Tile, place: usize) -> f64 {
        if tile.bytes.is_empty() { f64::NAN } else { self.header.number.entry(&tile.bytes, place) }
    }

    /// The box of a `shape` that has these numbers, as far as the array goes.
    fn box_at(&self, numbers: [usize; 3], shape: [usize; 3]) -> Block {
        let extent = self.header.extent();
        [0, 1, 2].map(|a| numbers[a] * shape[a]..((numbers[a] + 1) * shape[a]).min(extent[a]))
    }

    fn read(&self, file: &mut dyn ArrayFile, numbers: [usize; 3]) -> Tile {
        let block = self.box_at(numbers, self.block);
        let bytes = file.read(&block).unwrap_or_else(|error| {
            self.failure.get_or_init(|| error.to_string());
            Vec::new()
        });
        Tile { block, bytes }
    }

    #[inline(never)]
    fn tile_with(&self, index: [usize; 3]) -> Rc<Tile> {
        let TileStore { file, tiles, latest, reads } = &mut *self.store.borrow_mut();
        let wanted = [0, 1, 2].map(|a| index[a] / self.tile[a]);
        if let Some(tile) = tiles.get(&wanted) {
            return Rc::clone(tile);
        }
        let numbers = [0, 1, 2].map(|a| index[a] / self.block[a]);
        let reads = reads.entry(numbers).or_default();
        if latest.place(index).is_none() {
            *latest = Rc::new(self.read(file.as_mut(), numbers));
            *reads += 1;
        }
        for tile in boxes_in(&latest.block, self.tile).filter(|&tile| tile == wanted || *reads >= MOST_READS) {
            let block = self.box_at(tile, self.tile);
            let cut = || {
                if block == latest.block { Rc::clone(latest) } else { Rc::new(latest.cut(block, self.header.number)) }
            };
            tiles.entry(tile).or_insert_with(cut);
        }
        Rc::clone(&tiles[&wanted])
    }

    /// Reads the whole array once, without keeping it, so that large boxes have bounds too.
    pub fn survey(&self) {
        self.ranges.get_or_init(|| {
            let mut ranges = FxHashMap::default();
            for numbers in boxes_in(&self.header.extent().map(|count| 0..count), self.block) {
                let block = self.read(self.store.borrow_mut().file.as_mut(), numbers);
                for tile in boxes_in(&block.block, self.tile) {
                    let places = indices(&self.box_at(tile, self.tile)).filter_map(|index| block.place(index));
                    ranges.insert(tile, range_of(places.map(|place| self.entry_of(&block, place))));
                }
            }
            ranges
        });
    }

    /// Of the entries in a block. `None` if they are many, and the array has not been surveyed.
    pub fn bounds(&self, block: &Block) -> Option<Interval> {
        if block.iter().map(Range::len).product::<usize>() <= FEW_ENTRIES {
            let mut cursor = self.cursor(block.each_ref().map(|range| range.start));
            return Some(range_of(indices(block).map(|index| cursor.entry(index))));
        }
        let ranges = self.ranges.get()?;
        boxes_in(block, self.tile).map(|tile| ranges[&tile]).reduce(Interval::join)
    }
}

/// Of some values. One that is not a number has no bounds.
pub fn range_of(values: impl Iterator<Item = f64>) -> Interval {
    values.map(|value| Interval::hull(&[value])).reduce(Interval::join).unwrap_or(Interval::point(0.0))
}
