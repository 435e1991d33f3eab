//! Pictures of solutions.

use crate::common::{folder, linspace};
use base64::Engine;
use halode::mol::{Axis, Grid, ReactionDiffusion, Species};
use halode::problems::StiffProblem;
use halode::{ErrorKind, Ivp, Plot, Solution};

/// Of each element with that tag: the attribute, or else its text.
fn parts(plot: &Plot<'_>, tag: &str, attribute: &str) -> Vec<String> {
    let svg = plot.to_svg().unwrap();
    let document = roxmltree::Document::parse(&svg).unwrap();
    let nodes = document.descendants().filter(|node| node.tag_name().name() == tag);
    nodes.filter_map(|node| Some(node.attribute(attribute).or(node.text())?.trim().to_string())).collect()
}

fn texts(plot: &Plot<'_>) -> Vec<String> {
    parts(plot, "text", "")
}

fn assert_has(plot: &Plot<'_>, wanted: &[&str]) {
    let texts = texts(plot);
    assert!(wanted.iter().all(|text| texts.iter().any(|it| it == text)), "{texts:?}");
}

/// The shades of the first map, in rows from the top.
fn shades(plot: &Plot<'_>) -> Vec<Vec<u8>> {
    let link = parts(plot, "image", "href").remove(0);
    let file = base64::prelude::BASE64_STANDARD.decode(link.split_once(',').unwrap().1).unwrap();
    let mut reader = png::Decoder::new(std::io::Cursor::new(file)).read_info().unwrap();
    std::iter::from_fn(|| reader.next_row().unwrap().map(|row| row.data().to_vec())).collect()
}

/// A field that does not change.
fn still(grid: Grid, profile: impl Fn([f64; 3]) -> f64) -> (ReactionDiffusion<(), 1>, Solution) {
    let pde = ReactionDiffusion::new(grid, [Species::new("salt")], ()).unwrap();
    let solution = pde.ivp(&pde.state(|x| [profile(x)]), (0.0, 7.0)).save_at(&linspace(0.0, 7.0, 71)).solve().unwrap();
    (pde, solution)
}

#[test]
fn a_trajectory_has_the_users_names_as_text_and_picks_its_scale_of_time() {
    let solution = StiffProblem::Rober.ivp().save_steps().solve().unwrap();
    let plot = Plot::trajectory(&solution, &["<b>A & \"B\"", "", "C\u{0}"]).title("</svg>");
    assert_has(&plot, &["<b>A & \"B\"", "C\u{fffd}", "</svg>", "t", "1e10"]);
    assert_eq!(texts(&plot).iter().filter(|text| *text == "t").count(), 2);
    assert_has(&plot.log_time(false), &["2e10", "1.0e11"]);
    let backward = Ivp::from_fn(|_, y, dy| dy[0] = y[0], &[1.0], (0.0, -10.0)).save_steps().solve().unwrap();
    assert_has(&Plot::trajectory(&backward, &["y"]), &["-10"]);
}

#[test]
fn a_long_curve_is_thinned_but_keeps_its_spike() {
    let pulse = |t: f64, _: &[f64], dy: &mut [f64]| {
        dy[0] = f64::from(t > 0.5) - 2.0 * f64::from(t > 0.50002) + f64::from(t > 0.50004)
    };
    let ivp = Ivp::from_fn(pulse, &[0.0], (0.0, 1.0)).discontinuities(&[0.5, 0.50002, 0.50004]);
    let solution = ivp.save_at(&linspace(0.0, 1.0, 50_001)).solve().unwrap();
    let curve = parts(&Plot::trajectory(&solution, &["y"]), "polyline", "points").pop().unwrap();
    let heights: Vec<f64> = curve.split(' ').map(|spot| spot.split_once(',').unwrap().1.parse().unwrap()).collect();
    assert!(heights.len() < 1000 && heights.iter().any(|&height| height < heights[0] - 150.0));
}

#[test]
fn a_heat_map_has_y_upward_follows_a_graded_axis_and_cuts_through_the_middle() {
    let grid =
        Grid::new(&[Axis::bounded(0.0, 1.0, 2), Axis::bounded(0.0, 1.0, 2), Axis::bounded(0.0, 3.0, 3)]).unwrap();
    let profile =
        |[x, y, z]: [f64; 3]| if z == 1.5 { 100.0 + f64::from(x > 0.2) + 2.0 * f64::from(y > 0.5) } else { 0.0 };
    let (pde, solution) = still(grid.with_edges(0, &[0.0, 0.2, 1.0]).unwrap(), profile);
    let plot = pde.plot(&solution);
    assert_has(&plot, &["z = 1.5", "salt at t = 0", "salt at t = 2.80", "salt at t = 7", "x", "y", "100.0", "103.0"]);
    let rows = shades(&plot);
    let (top, bottom, fifth) = (&rows[0], &rows[rows.len() - 1], rows[0].len() / 5);
    assert_eq!([bottom[fifth - 2], bottom[fifth + 2], top[fifth - 2], top[fifth + 2]], [0, 85, 170, 255]);
    assert_has(&plot.profiles().title("cut"), &["cut, y = 0.75, z = 1.5", "salt", "t = 0", "t = 3", "t = 7"]);
}

#[test]
fn ticks_can_be_told_apart_at_any_size_and_offset() {
    for (offset, size) in [(0.0, 1e-200), (1e12, 1e6), (1.0, 1e-7), (-5e299, 1e300), (3.0, 0.0), (0.0, 0.0)] {
        let (pde, solution) = still(Grid::new(&[Axis::bounded(0.0, 1.0, 50)]).unwrap(), |[x, ..]| offset + size * x);
        let texts = texts(&pde.plot(&solution).heat_maps());
        let ticks = texts.iter().rev().map_while(|text| text.parse::<f64>().ok());
        let near = |tick: &f64| size == 0.0 || (0.0..1.0).contains(&((tick - offset) / size));
        let bar: Vec<f64> = ticks.take(3).filter(near).collect();
        assert!(bar.len() == 3 && bar[0] > bar[1] && bar[1] > bar[2], "{texts:?}");
    }
}

#[test]
fn a_plot_is_saved_or_refused_with_its_cause() {
    let (pde, field) = still(Grid::new(&[Axis::bounded(0.0, 1.0, 100)]).unwrap(), |[x, ..]| x);
    let (path, last) = (folder("plots").join("new/salt.svg"), StiffProblem::Rober.ivp().solve().unwrap());
    pde.plot(&field).save(&path).unwrap();
    assert_eq!(std::fs::read_to_string(&path).unwrap(), pde.plot(&field).to_svg().unwrap());
    let one_too_many = [vec![""; 100], vec!["y"]].concat();
    for (outcome, kind, cause) in [
        (pde.plot(&field).save(path.with_extension("png")), ErrorKind::InvalidInput, ".svg"),
        (pde.plot(&field).save(path.join("below.svg")), ErrorKind::Output, "below.svg"),
        (pde.plot(&last).save(&path), ErrorKind::InvalidInput, "length 3"),
        (Plot::trajectory(&last, &["y"]).save(&path), ErrorKind::InvalidInput, "save_steps"),
        (Plot::trajectory(&field, &[""]).save(&path), ErrorKind::InvalidInput, "at least one"),
        (Plot::trajectory(&field, &one_too_many).save(&path), ErrorKind::InvalidInput, "component 100"),
        (Plot::trajectory(&field, &["y"; 65]).save(&path), ErrorKind::TooLarge, "64"),
        (Plot::trajectory(&field, &["y"]).heat_maps().save(&path), ErrorKind::Unsupported, "grid"),
    ] {
        let failure = outcome.unwrap_err();
        assert!(failure.kind() == kind && failure.to_string().contains(cause), "{failure}");
    }
}
