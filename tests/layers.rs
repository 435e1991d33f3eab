//! The layers of the workspace, and the check that the code keeps them.
//!
//! [`CRATES`] is the rule. A *module* here is a top-level folder or file of a crate. The check reads every path in the
//! source that starts with `crate`, `super`, `self` or the name of one of our crates, and resolves it to such a module.
//! A path may not go through a crate's root, because a re-export there would hide which module it uses.

#[path = "layers/paths.rs"]
mod paths;

use paths::{our_crate, references};
use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

struct Crate {
    /// Its name, without the prefix `halode-`.
    name: &'static str,
    /// The file of its root module, which alone may use everything, in order to re-export it.
    root: &'static str,
    /// Other crates use it through its root, as users do.
    is_used_by_root: bool,
    /// Each row names a module and what that may use. A module may also use all that those modules of its own crate may
    /// use. `::name` is another crate, and `::name::module` is one module of it. The row `*` makes a crate one layer.
    layers: &'static [(&'static str, &'static str)],
}

const CRATES: &[Crate] = &[
    Crate { name: "tableaus", root: "tableaus/src/lib.rs", is_used_by_root: true, layers: &[("*", "")] },
    Crate {
        name: "expr",
        root: "expr/src/lib.rs",
        is_used_by_root: false,
        layers: &[
            ("operators", ""),
            ("special", ""),
            ("taylor", "operators"),
            ("series", "taylor"),
            ("sealed", "taylor"),
            ("scalar", "sealed"),
            ("dual", "scalar"),
            ("ball", "scalar"),
            ("dependency_bits", "scalar"),
            ("tape", "scalar"),
            ("sweeps", "tape"),
            ("recorded", "tape"),
            ("op", "scalar special"),
            ("graph", "op"),
            ("passes", "graph dual"),
            ("builder", "passes"),
            ("time_part", "builder"),
            ("trace", "time_part"),
            ("traced", "trace"),
            ("tracer", "traced"),
        ],
    },
    Crate {
        name: "integrators",
        root: "integrators/src/lib.rs",
        is_used_by_root: false,
        layers: &[
            ("base", ""),
            ("nonlinear", "base ::tableaus"),
            ("methods", "nonlinear"),
            ("select", "methods"),
            ("weights", "base"),
            ("initial", "nonlinear weights"),
            ("step", "initial select"),
            ("events", "step"),
            ("output", "step"),
            ("run", "events output"),
            ("sensitivity", "run"),
        ],
    },
    Crate {
        name: "linalg",
        root: "linalg/src/lib.rs",
        is_used_by_root: false,
        layers: &[
            ("pattern", ""),
            ("colouring", "pattern"),
            ("matrix", "pattern"),
            ("sliced", "pattern"),
            ("partition", "::integrators::base"),
            ("pivot", "::integrators::base"),
            ("tile", "pivot"),
            ("dense", "matrix tile"),
            ("sparse", "matrix tile"),
            ("krylov", "matrix pivot"),
            ("spectral", "pivot"),
            ("multigrid", "krylov partition"),
        ],
    },
    Crate {
        name: "halode",
        root: "src/lib.rs",
        is_used_by_root: true,
        layers: &[
            ("decades", "::integrators::base"),
            ("ranks", "::expr ::integrators::base"),
            ("model", "::expr ::integrators::base ::linalg::pattern ::linalg::colouring"),
            ("system", "model ::linalg"),
            ("sensitivity", "system ::integrators"),
            ("grid", "system ranks ::integrators"),
            ("export", "grid"),
            ("nonlinear", "model ::integrators"),
            ("solve", "sensitivity export nonlinear"),
            ("mol", "solve"),
            ("formats", "solve"),
            ("plot", "mol formats decades"),
            ("problems", "plot"),
            ("work_precision", "problems"),
        ],
    },
    Crate {
        name: "program",
        root: "src/bin/halode/main.rs",
        is_used_by_root: false,
        layers: &[
            ("failure", "::halode"),
            ("console", "failure"),
            ("files", "failure"),
            ("problem", "failure"),
            ("arguments", "problem"),
            ("solve", "arguments console files"),
            ("work_precision", "arguments console files"),
            ("paper", "work_precision"),
        ],
    },
    Crate {
        name: "mpi",
        root: "mpi/src/lib.rs",
        is_used_by_root: false,
        layers: &[
            ("messages", "::integrators::base"),
            ("world", "messages ::halode"),
            ("blocks", "world"),
            ("checkpoint", "world"),
            ("ensemble", "world"),
        ],
    },
];

/// An exported macro can be named only at its crate's root. Each is listed here with the module that defines it.
const EXPORTED_MACROS: &[(&str, &str)] = &[("message", "base")];

/// All that `from` reaches along the arrows that `uses` gives. It includes `from` only if that lies on a circle.
fn reachable<'a>(from: &'a str, uses: impl Fn(&str) -> Vec<&'a str>) -> BTreeSet<&'a str> {
    let (mut found, mut pending) = (BTreeSet::new(), vec![from]);
    while let Some(next) = pending.pop() {
        pending.extend(uses(next).into_iter().filter(|&used| found.insert(used)));
    }
    found
}

impl Crate {
    fn row_of(&self, module: &str) -> Option<&'static str> {
        self.layers.iter().map(|row| row.0).find(|&name| name == module || name == "*")
    }

    fn allowed(&self, row: &'static str) -> BTreeSet<&'static str> {
        reachable(row, |name| {
            self.layers.iter().filter(|it| it.0 == name).flat_map(|it| it.1.split_whitespace()).collect()
        })
    }

    fn dependencies(&self) -> Vec<&'static str> {
        let entries = self.layers.iter().flat_map(|row| row.1.split_whitespace());
        entries.filter_map(|entry| entry.strip_prefix("::")?.split("::").next()).collect()
    }
}

/// What the source of `module` does against the layers. `exists(crate, name)` tells whether a crate has such a module.
fn violations(own: &Crate, module: &[&str], source: &str, exists: impl Fn(&Crate, &str) -> bool) -> Vec<String> {
    let Some(row) = own.row_of(module[0]) else { return vec![format!("`{}` has no row in the table", module[0])] };
    let allowed = own.allowed(row);
    let fault = |path: &[&str]| {
        let target = match our_crate(path[0]) {
            Some(name) => CRATES.iter().find(|it| it.name == name).expect("every crate is in the table"),
            None => own,
        };
        let (name, is_own) = (path.get(1).copied().unwrap_or_default(), path[0] == "crate");
        let defining = EXPORTED_MACROS.iter().find(|it| it.0 == name && exists(target, it.1));
        let name = defining.map_or(name, |it| it.1);
        if !exists(target, name) && (is_own || !target.is_used_by_root) {
            return Some("goes through the crate's root; name the module that defines it");
        }
        let is_allowed = match is_own {
            true => own.row_of(name).is_some_and(|used| used == row || allowed.contains(used)),
            false => [format!("::{}", target.name), format!("::{}::{name}", target.name)]
                .iter()
                .any(|it| allowed.contains(&it[..])),
        };
        (!is_allowed).then_some("is not in a layer that this module may use")
    };
    references(module, source)
        .iter()
        .filter_map(|path| Some(format!("`{}` {}", path.join("::"), fault(path)?)))
        .collect()
}

fn in_workspace(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

fn has_module(of: &Crate, name: &str) -> bool {
    // The names are compared as text, as a file system may ignore the difference between `Error` and `error`.
    let entries = fs::read_dir(in_workspace(of.root).with_file_name("")).unwrap();
    entries.map(|entry| entry.unwrap().path()).any(|path| path.file_stem().is_some_and(|stem| stem == name))
}

fn rust_files(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let files = paths.flat_map(|path| if path.is_dir() { rust_files(&path) } else { vec![path] });
    files.filter(|path| path.extension().is_some_and(|it| it == "rs")).collect()
}

#[test]
fn the_code_keeps_the_layers() {
    let mut faults = Vec::new();
    for own in CRATES {
        let root = in_workspace(own.root);
        let folder = root.parent().unwrap();
        // The program is a crate of its own.
        for file in rust_files(folder).iter().filter(|file| **file != root && !file.starts_with(folder.join("bin"))) {
            let path = file.strip_prefix(folder).unwrap().with_extension("");
            let module: Vec<&str> = path.iter().map(|it| it.to_str().unwrap()).filter(|&it| it != "mod").collect();
            let found = violations(own, &module, &fs::read_to_string(file).unwrap(), has_module);
            faults.extend(found.iter().map(|fault| format!("{}: {fault}", file.display())));
        }
    }
    assert!(faults.is_empty(), "\n{}", faults.join("\n"));
}

#[test]
fn the_table_has_no_circle_and_names_only_what_exists() {
    let find = |name: &str| CRATES.iter().find(|it| it.name == name).unwrap_or_else(|| panic!("no crate {name}"));
    for own in CRATES {
        assert!(!reachable(own.name, |name| find(name).dependencies()).contains(own.name), "{} uses itself", own.name);
        for &(row, uses) in own.layers {
            assert!(!own.allowed(row).contains(row), "{row} of {} lies on a circle", own.name);
            assert!(row == "*" || has_module(own, row), "{} has no module {row}", own.name);
            for used in uses.split_whitespace() {
                let exists = match used.split("::").collect::<Vec<_>>()[..] {
                    ["", name, module] => has_module(find(name), module),
                    ["", name] => find(name).name != own.name,
                    _ => own.row_of(used).is_some(),
                };
                assert!(exists, "{row} of {} uses {used}, which does not exist", own.name);
            }
        }
    }
}

#[test]
fn the_manifests_keep_the_layers() {
    let manifest = |folder: &str| fs::read_to_string(in_workspace(folder).join("Cargo.toml")).unwrap();
    let workspace = manifest("");
    let members = workspace.split_once("\nmembers = [").unwrap().1.split(']').next().unwrap();
    for (name, folder) in members.split('"').skip(1).step_by(2).map(|it| (it, it)).chain([("halode", "")]) {
        let own = CRATES.iter().find(|it| it.name == name).unwrap_or_else(|| panic!("{name} is not in the table"));
        let text = manifest(folder);
        let tables = text.split("\n[").filter(|it| it.lines().next().unwrap().ends_with("dependencies]"));
        let keys = tables.flat_map(str::lines).filter_map(|line| our_crate(line.split([' ', '.']).next()?));
        // The examples depend on their own crate, to turn features on.
        let found: BTreeSet<&str> = keys.filter(|&key| key != name).collect();
        assert_eq!(found, own.dependencies().into_iter().collect(), "the dependencies of {name}");
    }
}

const EXAMPLE: Crate = Crate {
    name: "example",
    root: "",
    is_used_by_root: false,
    layers: &[("low", "::integrators::base"), ("middle", "low"), ("beside", "low"), ("high", "middle beside")],
};

fn example_faults(module: &[&str], source: &str) -> Vec<String> {
    violations(&EXAMPLE, module, source, |of, name| of.row_of(name).is_some())
}

#[test]
fn each_way_to_break_the_layers_is_found() {
    let (upward, by_root) = ("is not in a layer", "goes through the crate's root");
    for (source, fault) in [
        ("use crate::high::Item;", upward),
        ("use crate::beside;", upward),
        ("use crate::{low::{self as a, B}, high::{C}};", upward),
        ("use {std::fmt, crate::high};", upward),
        ("use super::super::high::Item;", upward),
        ("use super::{super::{high::Item}, sibling};", upward),
        ("mod tests { fn f() { super::super::super::high::call::<u8>() } }", upward),
        ("mod tests {} use self::super::super::high;", upward),
        ("fn f<'a>(x: &'a u8) { g('\"', '\\'', r#\"\"\"#, crate::high::X) }", upward),
        ("macro_rules! m { () => { $crate::high::call() } }", upward),
        ("use halode_integrators::run::Driver;", upward),
        ("use ::halode_linalg::pattern::Pattern;", upward),
        ("use crate::Item;", by_root),
        ("use crate::{low::A, Item};", by_root),
        ("use super::super::*;", by_root),
        ("use crate as root;", by_root),
        ("use halode_integrators::Error;", by_root),
    ] {
        let found = example_faults(&["middle", "file"], source);
        assert!(found.len() == 1 && found[0].contains(fault), "{source}: {found:?}");
    }
    assert_eq!(example_faults(&["new"], ""), ["`new` has no row in the table"]);
    let circle = Crate { layers: &[("a", "b"), ("b", "c"), ("c", "a")], ..EXAMPLE };
    assert!(circle.allowed("a").contains("a"));
}

#[test]
fn what_keeps_the_layers_passes() {
    let source = r#"
        //! See [`crate::high::Item`]. /* not a comment's start
        use crate::low::{self, Item};
        use halode_integrators::base::error::Error;
        use super::sibling::Item;
        /* crate::high /* nested */ crate::high */
        pub(crate) fn f(&self) -> &'static str { self.x; "crate::high \" crate::Item" }
        mod tests { use super::super::*; }
    "#;
    assert_eq!(example_faults(&["middle", "file"], source), [""; 0]);
    assert_eq!(example_faults(&["high"], "use crate::low::Item;"), [""; 0]);
}
