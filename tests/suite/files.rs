//! Files that are written as the solve goes.

use crate::common::folder;
use crate::gallery::line;
use crate::species::{Flaw, Sample};
use halode::mol::{Axis, Balance, Grid};
use halode::problems::StiffProblem;
use halode::{ErrorKind, Event, Ivp};
use std::fs::{read, read_to_string};
use std::path::Path;

const TIMES: [f64; 4] = [0.0, 0.001, 0.002, 0.1];

fn numbers(bytes: &[u8]) -> Vec<f64> {
    bytes.chunks(8).map(|bytes| f64::from_le_bytes(bytes.try_into().unwrap())).collect()
}

/// The header, without its spaces, and the numbers.
fn read_npy(path: &Path) -> (String, Vec<f64>) {
    let bytes = read(path).unwrap();
    let end = 12 + u32::from_le_bytes(bytes[8..12].try_into().unwrap()) as usize;
    assert!(bytes.starts_with(b"\x93NUMPY") && end.is_multiple_of(64) && bytes[end - 1] == b'\n');
    (str::from_utf8(&bytes[12..end]).unwrap().split_whitespace().collect(), numbers(&bytes[end..]))
}

/// The array of that name in a binary VTK file.
fn read_vtk(path: &Path, name: &str) -> Vec<f64> {
    let (bytes, mark) = (read(path).unwrap(), br#"<AppendedData encoding="raw">_"#);
    let cut = bytes.windows(mark.len()).position(|window| window == mark).unwrap();
    let xml = format!("{}</VTKFile>", str::from_utf8(&bytes[..cut]).unwrap());
    let document = roxmltree::Document::parse(&xml).unwrap();
    let array = document.descendants().find(|node| node.attribute("Name") == Some(name)).unwrap();
    let data = &bytes[cut + mark.len() + array.attribute("offset").unwrap().parse::<usize>().unwrap()..];
    numbers(&data[8..][..u64::from_le_bytes(data[..8].try_into().unwrap()) as usize])
}

/// The time and the file of each frame.
fn read_series(path: &Path) -> Vec<(f64, String)> {
    let xml = read_to_string(path).unwrap();
    let document = roxmltree::Document::parse(&xml).unwrap();
    let frame = |it: roxmltree::Node| Some((it.attribute("timestep")?.parse().ok()?, it.attribute("file")?.into()));
    document.descendants().filter_map(frame).collect()
}

#[test]
fn each_format_holds_exactly_the_states_that_save_at_keeps() {
    let (folder, even) =
        (folder("formats"), Grid::new(&[Axis::bounded(0.0, 3.0, 3), Axis::bounded(0.0, 1.0, 2)]).unwrap());
    for (grid, last) in [(even.with_edges(0, &[0.0, 1.0, 1.5, 3.0]).unwrap(), "00003.vtr"), (even, "00003.vti")] {
        let pde = Balance::new(grid, ["a", "β"], Sample(Flaw::None)).unwrap();
        let ivp = || pde.ivp(&pde.state(|[x, y, _]| [x, y]), (0.0, 0.1));
        let [csv, npy, pvd] = ["u.csv", "u.NPY", "<u> & \"v\".pvd"].map(|name| folder.join(name));
        let streamed = ivp().write_at(&TIMES, &csv).write_at(&TIMES, &npy).write_at(&TIMES, &pvd).solve().unwrap();
        let kept = ivp().save_at(&TIMES).solve().unwrap();
        assert_eq!((streamed.times(), streamed.final_state()), (&[0.1][..], kept.final_state()));

        let (mut table, mut records, frames) = ("t,x,y,a,β,lumped0\n".to_string(), Vec::new(), read_series(&pvd));
        assert!(frames.len() == 4 && frames[3].1.ends_with(last));
        for ((t, state), (time, frame)) in kept.iter().zip(&frames) {
            let [clock] = pde.lumped(state).unwrap();
            for site in pde.grid().sites() {
                let row = [t, site.x[0], site.x[1], state[site.index], state[6 + site.index], clock];
                table += &(row.map(|value| format!("{value:?}")).join(",") + "\n");
            }
            records.extend([&[t], &state[..12], &[clock]].concat());
            let arrays = ["TimeValue", "a", "β", "lumped0"].map(|name| read_vtk(&folder.join(frame), name));
            assert_eq!((*time, &arrays.concat()[..]), (t, &records[records.len() - 14..]));
        }
        assert_eq!(read_to_string(&csv).unwrap(), table);
        let fields = "[('t','<f8'),('a','<f8',(2,3,)),('β','<f8',(2,3,)),('lumped0','<f8'),]";
        assert_eq!(read_npy(&npy), (format!("{{'descr':{fields},'fortran_order':False,'shape':(4,)}}"), records));
    }
}

#[test]
fn an_ode_is_written_backward_in_time_and_across_a_reset() {
    let (folder, times) = (folder("ode"), [2.0, 1.5, 1.0, 1.0, 0.0]);
    let ivp = Ivp::from_fn(|_, y, dy| dy[0] = y[0], &[1.0, 7.0], (2.0, 0.0));
    let ivp = ivp.event(Event::at_times(&[1.0]).reset(|_, y| y[1] = 8.0)).save_at(&times);
    let solution = ivp.write_at(&times, folder.join("y.csv")).write_at(&times, folder.join("y.npy")).solve().unwrap();
    let mut table = Vec::new();
    solution.write_csv(&mut table).unwrap();
    assert_eq!(read(folder.join("y.csv")).unwrap(), table);
    let records: Vec<f64> = solution.iter().flat_map(|(t, y)| [t, y[0], y[1]]).collect();
    assert_eq!(read_npy(&folder.join("y.npy")).1, records);
}

#[test]
fn the_files_are_whole_while_the_solve_runs_and_after_it_fails() {
    let pde = Balance::new(line(0.0, 1.0, 8), ["a", "b"], Sample(Flaw::Source { after: 0.05 })).unwrap();
    let [csv, npy, pvd] = ["u.csv", "u.npy", "u.pvd"].map(|name| folder("cut").join(name));
    let assert_frames = |count: usize| {
        let (header, records) = read_npy(&npy);
        assert!(header.ends_with(&format!("({count},)}}")) && records.len() == 18 * count);
        assert_eq!((read_to_string(&csv).unwrap().lines().count(), read_series(&pvd).len()), (1 + 8 * count, count));
    };
    let ivp = pde.ivp(&pde.state(|_| [1.0; 2]), (0.0, 0.1));
    let mut stepper = ivp.write_at(&TIMES, &csv).write_at(&TIMES, &npy).write_at(&TIMES, &pvd).stepper().unwrap();
    assert_frames(1);
    stepper.advance_to(0.0015).unwrap();
    assert_frames(2);
    assert_eq!(stepper.finish().unwrap_err().kind(), ErrorKind::NotFinite);
    assert_frames(3);
}

#[test]
fn no_name_clashes_with_a_column_or_reads_as_a_formula() {
    let path = folder("names").join("u.csv");
    let ball = || Grid::spherical(Axis::bounded(0.0, 1.0, 2)).unwrap();
    for (grid, names, over_time, at_once) in [
        (line(0.0, 1.0, 2), ["x", "x_"], "t,x,x__,x_,lumped0", "x,x__,x_"),
        (line(0.0, 1.0, 2), ["t", "y"], "t,x,t_,y,lumped0", "x,t,y"),
        (ball(), ["r", "lumped0"], "t,r,r_,lumped0_,lumped0", "r,r_,lumped0"),
        (ball(), ["-1+A1", "Na+"], "t,r,'-1+A1,Na+,lumped0", "r,'-1+A1,Na+"),
    ] {
        let (pde, mut table) = (Balance::new(grid, names, Sample(Flaw::None)).unwrap(), Vec::new());
        let solution = pde.ivp(&pde.state(|_| [1.0; 2]), (0.0, 0.1)).write_at(&[], &path).solve().unwrap();
        pde.fields(solution.final_state()).unwrap().write_csv(&mut table).unwrap();
        assert_eq!(read_to_string(&path).unwrap().trim_end(), over_time);
        assert_eq!(str::from_utf8(&table).unwrap().lines().next(), Some(at_once));
    }
}

#[test]
fn a_bad_request_is_refused_before_any_file_is_touched() {
    let (folder, ivp) = (folder("refused"), || StiffProblem::Hires.ivp());
    let good = folder.join("y.csv");
    for (times, name, kind, cause) in [
        (&[1.0][..], "y.txt", ErrorKind::InvalidInput, "end it with .csv"),
        (&[1.0], "y.pvd", ErrorKind::Unsupported, "no grid"),
        (&[1.0], "./y.csv", ErrorKind::InvalidInput, "twice"),
        (&[2.0, 1.0], "y.npy", ErrorKind::InvalidInput, "write_at has 1 after 2"),
        (&[1e9], "y.npy", ErrorKind::InvalidInput, "outside the span"),
    ] {
        let failure = ivp().write_at(&[1.0], &good).write_at(times, folder.join(name)).solve().unwrap_err();
        assert!(failure.kind() == kind && failure.to_string().contains(cause) && !folder.exists(), "{failure}");
    }
    ivp().write_at(&[1.0], &good).solve().unwrap();
    let failure = ivp().write_at(&[1.0], good.join("below.csv")).solve().unwrap_err();
    assert!(failure.kind() == ErrorKind::Output && failure.to_string().contains("below.csv"), "{failure}");
}

#[test]
fn a_frame_that_cannot_be_written_ends_the_solve_with_what_it_has() {
    let (folder, pde) = (folder("blocked"), Balance::new(line(0.0, 1.0, 2), ["a", "b"], Sample(Flaw::None)).unwrap());
    std::fs::create_dir_all(folder.join("u/00002.vti")).unwrap();
    let ivp = pde.ivp(&pde.state(|_| [1.0; 2]), (0.0, 0.1)).save_at(&TIMES);
    let failure = ivp.write_at(&TIMES, folder.join("u.pvd")).solve().unwrap_err();
    assert_eq!((failure.kind(), failure.solution().unwrap().times()), (ErrorKind::Output, &TIMES[..3]));
    assert_eq!(read_series(&folder.join("u.pvd")).len(), 2);
}
