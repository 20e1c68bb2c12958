//! How large a model may be. `docs/models.md` states these.

/// Bytes in a model file.
pub const MODEL_FILE_BYTES: usize = 8_000_000;
/// Bytes in a formula.
pub const FORMULA_BYTES: usize = 1_000_000;
/// Characters in a name.
pub const NAME: usize = 200;
/// Brackets, signs and powers inside one another.
pub const NESTING: usize = 200;
/// Axes of an array.
pub const AXES: usize = 8;
/// Elements of one array.
pub const ELEMENTS: usize = 50_000_000;
/// Elements held at once: the data with all that is derived from it, or one evaluation's arrays.
pub const STORED_ELEMENTS: usize = 120_000_000;
/// Simple operations in one evaluation.
pub const WORK: f64 = 1e10;
/// Operations written out: nodes of the graph, and scalars with each loop's counted once.
pub const CODE: usize = 200_000;
/// Coordinates of a point.
pub const DIMENSION: usize = 1_000;

/// `1234567` as `1,234,567`.
pub fn grouped(number: usize) -> String {
    match number {
        0..1000 => number.to_string(),
        _ => format!("{},{:03}", grouped(number / 1000), number % 1000),
    }
}
