//! The limits on a file, which keep the time and the memory for reading it bounded. The manual lists them too.

/// The size of the file, and also that of its text with all arrays written out.
pub(super) const MAX_BYTES: usize = 32 << 20;
/// The number of statements that one array makes.
pub(super) const MAX_ARRAY_LENGTH: usize = 1_000_000;
/// The number of characters in a name.
pub(super) const MAX_NAME_LENGTH: usize = 1000;
/// The number of arguments of a function.
pub(super) const MAX_ARGUMENTS: usize = 100;
/// Parentheses within each other.
pub(super) const MAX_PARENTHESIS_DEPTH: usize = 100_000;
/// The nesting of calls, sums and quantities that are used before their definition. Each level takes room on the stack.
pub(super) const MAX_EXPANSION_DEPTH: usize = 200;
/// The number of numbers, names and operations, with all calls and sums written out.
pub(super) const MAX_TERMS: usize = 10_000_000;
/// The number of notes that are kept.
pub(super) const MAX_NOTES: usize = 20;
