//! Tables, inline and as spreadsheets save them.
