//! Files: their names, exports of other programs, and a file system that fails.
