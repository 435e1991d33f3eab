//! What a file may ask for. The manual lists these too.

/// Of the file, and again of its text with all arrays written out.
pub(super) const MAX_BYTES: usize = 32 << 20;
pub(super) const MAX_ARRAY_LENGTH: usize = 1_000_000;
pub(super) const MAX_NAME_LENGTH: usize = 1000;
pub(super) const MAX_ARGUMENTS: usize = 100;
/// Parentheses within each other.
pub(super) const MAX_PARENTHESIS_DEPTH: usize = 100_000;
/// Calls, sums and quantities that are used before their definition, within each other. These take room on the stack.
pub(super) const MAX_EXPANSION_DEPTH: usize = 200;
/// Numbers, names and operations, with all calls and sums written out.
pub(super) const MAX_TERMS: usize = 10_000_000;
pub(super) const MAX_NOTES: usize = 20;
