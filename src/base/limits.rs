//! Limits on the input, above any real use. `docs/running/limits.md` states them for users.

pub const PROBLEM_FILE_BYTES: u64 = 16 << 20;
pub const MATRIX_FILE_BYTES: u64 = 64 << 30;
pub const MESH_FILE_BYTES: u64 = 4 << 30;
/// The physical groups of a mesh, and those of them in `[boundary]`.
pub const MESH_GROUPS: usize = 100_000;
pub const MESH_WALLS: usize = 10_000;
/// The parts that an edge of a mesh is cut into.
pub const MESH_REFINEMENT: usize = 1024;
pub const FORMULA_CHARACTERS: usize = 100_000;
/// Brackets, calls and powers inside one another.
pub const FORMULA_NESTING: usize = 100;
/// The longest chain of operations, which bounds the recursion of everything that walks a formula.
pub const FORMULA_DEPTH: usize = 1000;
pub const NODES_PER_AXIS: usize = 100_000_000;
pub const STEPS: usize = 1 << 36;
/// Rows of an assembled operator: hypre and the sparse matrices use 32-bit indices.
pub const ROWS: usize = i32::MAX as usize;
/// Entries of one sparse factor, which the direct solver counts in 32 bits too.
pub const FACTOR_ENTRIES: usize = i32::MAX as usize;
pub const ITERATIONS: usize = 1_000_000;
/// Terms in the low-rank form of one formula that does not separate.
pub const DATA_RANK: usize = 1000;
/// Parameters in one problem, and likewise tables and fields.
pub const NAMES: usize = 1000;
pub const TABLE_FILE_BYTES: u64 = 256 << 20;
/// Rows of one table: nine years by the minute.
pub const TABLE_ROWS: usize = 5_000_000;
/// Entries of one field: 4096 along each of three axes.
pub const FIELD_ENTRIES: usize = 1 << 36;
/// A strip of a TIFF file or a chunk of an HDF5 dataset, which is unpacked as a whole.
pub const FIELD_CHUNK_BYTES: usize = 2 << 30;
pub const TIFF_PAGES: usize = 1_000_000;
/// The inputs of a reduced model, and the states that may be asked of it.
pub const MODEL_INPUTS: usize = 1000;
pub const MODEL_ORDER: usize = 10_000;
/// Each stage of time is a problem of its own.
pub const STAGES: usize = 10_000;
/// The flips of all switches in one run, each of which stands in the report.
pub const EVENTS: usize = 1_000_000;
/// The runs of a study, not counting repeats, and so the rows of its `--samples`.
pub const CONFIGURATIONS: usize = 100_000;
pub const SAMPLES_FILE_BYTES: u64 = 64 << 20;
/// The runs of a study that go on at once.
pub const JOBS: i64 = 256;
/// The snapshots that `every` may stand for.
pub const SNAPSHOTS: usize = 100_000;
