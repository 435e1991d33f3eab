//! Names for the columns and fields of a file.

use crate::grid::layout::StateLayout;
use std::collections::HashSet;

/// The names of the lumped unknowns.
pub(super) fn lumped(layout: StateLayout<'_>) -> Vec<String> {
    (0..layout.lumped).map(|k| format!("lumped{k}")).collect()
}

/// The species' names. One that is `taken` gains underscores until it is like no other.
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
