//! Names for the columns and fields of a file.

use crate::grid::layout::StateLayout;
use std::collections::HashSet;

/// The names of the lumped unknowns.
pub(super) fn lumped(layout: StateLayout<'_>) -> Vec<String> {
    (0..layout.lumped).map(|k| format!("lumped{k}")).collect()
}

/// The names of the species. Underscores are appended to a name that is `taken`, until it is unique.
pub(super) fn distinct<'a>(names: &'a [String], taken: impl IntoIterator<Item = &'a str>) -> Vec<String> {
    let taken: HashSet<&str> = taken.into_iter().collect();
    let free = |name: &String| {
        let mut free = name.clone();
        while taken.contains(&free[..]) || (free != *name && names.contains(&free)) {
            free.push('_');
        }
        free
    };
    names.iter().map(free).collect()
}
