//! Series and checkpoints.

use crate::agreement::distance;
use crate::job::{assert_near, folder, launch, on_ranks, stage, succeed};
use crate::models::*;
use halode::ErrorKind;
use halode::mol::{Axis, Grid, ReactionDiffusion, Species};
use halode_mpi::{Part, World};
use std::fs;
use std::path::Path;

fn attributes(path: &Path, tag: &str, names: [&str; 2]) -> Vec<[String; 2]> {
    let text = fs::read_to_string(path).unwrap();
    let document = roxmltree::Document::parse(&text).unwrap();
    let nodes = document.descendants().filter(|node| node.has_tag_name(tag));
    nodes.map(|node| names.map(|name| node.attribute(name).unwrap().to_string())).collect()
}

/// The arrays that follow the XML of a piece.
fn arrays(path: &Path) -> Vec<Vec<f64>> {
    let (bytes, mark) = (fs::read(path).unwrap(), br#"encoding="raw">_"#);
    let start = bytes.windows(mark.len()).position(|window| window == mark).unwrap() + mark.len();
    let mut words = bytes[start..].as_chunks::<8>().0.iter().copied();
    let array = |_| {
        let length = u64::from_le_bytes(words.next().unwrap()) as usize / 8;
        words.by_ref().take(length).map(f64::from_le_bytes).collect()
    };
    (0..5).map(array).collect()
}

#[test]
fn the_pieces_of_a_series_cover_the_grid_once() {
    on_ranks(&[6], |world| {
        let grid = world.grid(&[Axis::bounded(0.0, 9.0, 9), Axis::bounded(0.0, 7.0, 7)]).unwrap();
        let pde = ReactionDiffusion::new(grid, [Species::new("u")], ()).unwrap();
        let (y0, folder) = (pde.state(|[x, y, _]| [x + 10.0 * y]), folder("series"));
        pde.ivp(&y0, (0.0, 1.0)).write_at(&[0.0, 0.5], folder.join("run.pvd")).solve().unwrap();

        let frames = attributes(&folder.join("run.pvd"), "DataSet", ["timestep", "file"]);
        assert_eq!(frames, [["0.0", "run/00000.pvtr"], ["0.5", "run/00001.pvtr"]]);
        let mut cells = Vec::new();
        for [extent, source] in attributes(&folder.join(&frames[1][1]), "Piece", ["Extent", "Source"]) {
            let [time, u, x, y, _] = &arrays(&folder.join("run").join(source))[..] else { panic!() };
            assert_eq!(
                (extent, time[0]),
                (format!("{} {} {} {} 0 0", x[0], x[x.len() - 1], y[0], y[y.len() - 1]), 0.5)
            );
            let expected = y[1..].iter().flat_map(|y| x[1..].iter().map(move |x| x - 0.5 + 10.0 * (y - 0.5)));
            assert_eq!(*u, expected.collect::<Vec<_>>());
            cells.extend(u.iter().map(|&u| u as usize));
        }
        let count = cells.len();
        assert_eq!((count, cells.into_iter().collect::<std::collections::HashSet<_>>().len()), (63, 63));

        // A folder is in the way of one rank's piece.
        fs::create_dir_all(folder.join("blocked/00000_4.vtr")).unwrap();
        let failure = pde.ivp(&y0, (0.0, 1.0)).write_at(&[0.5], folder.join("blocked.pvd")).solve().unwrap_err();
        assert!(failure.kind() == ErrorKind::Output && failure.to_string().contains("rank 4"), "{failure}");
    });
}

#[test]
fn a_killed_run_goes_on_from_its_checkpoint_on_other_ranks() {
    let path = folder("killed/state");
    let Some(stage) = stage() else {
        let _ = fs::remove_dir_all(folder("killed"));
        assert!(!launch(2, "first").status.success());
        // The kill came while the next one was being written.
        assert!(path.with_added_extension("partial").exists());
        return [3, 1].into_iter().for_each(|ranks| succeed(ranks, "second"));
    };
    let world = World::new().unwrap();
    let (pde, y0) = column(world.cylindrical(&column_axes()).unwrap());
    if stage == "first" {
        let mut stepper = pde.ivp(&y0, (0.0, 0.5)).stepper().unwrap();
        stepper.advance_to(0.2).unwrap();
        world.write_checkpoint(&path, stepper.time(), pde.fields(stepper.state()).unwrap()).unwrap();
        stepper.advance_to(0.3).unwrap();
        if world.rank() == 1 {
            // The system kills a process that writes past this size.
            let limit = std::process::Command::new("prlimit")
                .arg(format!("--pid={}", std::process::id()))
                .args(["--fsize=2000", "--core=0"])
                .status();
            assert!(limit.unwrap().success());
        }
        world.write_checkpoint(&path, stepper.time(), pde.fields(stepper.state()).unwrap()).unwrap();
        return;
    }
    let saved = world.read_checkpoint(&path, pde.fields(&y0).unwrap()).unwrap();
    assert_eq!(saved.t, 0.2);
    let (whole, all) = column(Grid::cylindrical(&column_axes()).unwrap());
    let (resumed, unbroken) =
        (pde.ivp(&saved.state, (saved.t, 0.5)).solve(), whole.ivp(&all, (0.0, 0.5)).rtol(1e-9).solve());
    let [y, expected] = [&resumed, &unbroken].map(|it| it.as_ref().unwrap().final_state());
    assert_near(distance(&world, pde.grid(), [pde.fields(y).unwrap(), whole.fields(expected).unwrap()], 2), 0.0, 1.0);
    assert_near(pde.lumped(y).unwrap()[0], whole.lumped(expected).unwrap()[0], 1e-5);
}

#[test]
fn a_checkpoint_is_exact_and_refuses_damage_and_other_problems() {
    on_ranks(&[3], |world| {
        let (path, (pde, y0)) = (folder("checked/state"), brick(world.grid(&cube()).unwrap(), true));
        let like = pde.fields(&y0).unwrap();
        world.write_checkpoint(&path, 0.1, like).unwrap();
        assert_eq!(world.read_checkpoint(&path, like).unwrap().state, y0);
        let refusal = |outcome: Result<_, halode::Error>| outcome.map(drop).unwrap_err().to_string();
        let (closed, other) = brick(world.grid(&cube()).unwrap(), false);
        assert!(refusal(world.read_checkpoint(&path, closed.fields(&other).unwrap())).contains("other conditions"));
        assert!(
            refusal(world.read_checkpoint(&path, Part::slice(&y0))).contains("x bounded from 0.0 to 1.0 in 17 points")
        );

        let bytes = fs::read(&path).unwrap();
        let changed = |at: usize| [&bytes[..at], &[bytes[at] ^ 2], &bytes[at + 1..]].concat();
        let damages = [
            (changed(9000), "damaged"),
            (changed(9), "damaged"),
            (changed(7), "format is 3"),
            (changed(0), "no checkpoint"),
        ];
        for (number, (bytes, cause)) in damages.into_iter().chain([(bytes[..30_000].to_vec(), "cut short")]).enumerate()
        {
            let path = folder(&format!("checked/{number}"));
            world.max(if world.rank() == 0 { fs::write(&path, bytes).map(|()| 0.0).unwrap() } else { 0.0 });
            assert!(refusal(world.read_checkpoint(&path, like)).contains(cause), "{cause}");
        }
    });
}

#[test]
fn a_checkpoint_knows_its_geometry_and_its_grading() {
    on_ranks(&[2], |world| {
        let (path, axis) = (folder("graded/state"), Axis::bounded(0.0, 1.0, 4));
        let on = |grid: Result<Grid, _>, edge: f64| {
            let grid = grid.unwrap().with_edges(0, &[0.0, edge, 0.5, 1.0 - edge, 1.0]).unwrap();
            ReactionDiffusion::new(grid, [Species::new("u")], ()).unwrap()
        };
        let pdes =
            [on(world.spherical(axis), 0.1), on(world.spherical(axis), 0.2), on(world.cylindrical(&[axis]), 0.1)];
        let parts = pdes.each_ref().map(|pde| pde.fields(&[1.0; 2]).unwrap());
        world.write_checkpoint(&path, 0.0, parts[0]).unwrap();
        assert_eq!(parts.map(|like| world.read_checkpoint(&path, like).is_ok()), [true, false, false]);
    });
}

#[test]
fn slices_are_saved_in_the_order_of_the_ranks() {
    on_ranks(&[3], |world| {
        let (path, parts): (_, [&[f64]; 3]) = (folder("slices/state"), [&[1.0], &[2.0, 3.0, 4.0], &[5.0, 6.0]]);
        world.write_checkpoint(&path, -2.0, Part::slice(parts[world.rank()])).unwrap();
        let saved = world.read_checkpoint(&path, Part::slice(&[0.0; 2])).unwrap();
        assert_eq!((saved.t, saved.state), (-2.0, [[1.0, 2.0], [3.0, 4.0], [5.0, 6.0]][world.rank()].to_vec()));
        // Stored files must keep opening.
        let stored = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data/format_1.checkpoint");
        assert_eq!(fs::read(&path).unwrap(), fs::read(stored).unwrap());
    });
}
