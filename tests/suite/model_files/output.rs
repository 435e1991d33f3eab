//! Tables and pictures under a model's names.

use super::{FRONT, ROBERTSON, TABLETS, model};
use crate::common::folder;
use halode::problems::StiffProblem;

#[test]
fn a_table_has_the_names_as_text() {
    let (model, mut csv) = (model("V'=1\naux V=2*v\naux -a,\"b\"=t\naux @c=3\n@ total=2"), Vec::new());
    let path = folder("model_files").join("states.csv");
    let solution = model.ivp().write_at(&[0.0], &path).save_at(&[0.0]).solve().unwrap();
    model.write_csv(&solution, &mut csv).unwrap();
    assert_eq!(String::from_utf8(csv).unwrap(), "t,V,V_aux,\"'-a,\"\"b\"\"\",'@c\n0.0,0.0,0.0,0.0,3.0\n");
    assert_eq!(std::fs::read_to_string(path).unwrap(), "t,V\n0.0,0.0\n");
    let other = StiffProblem::Rober.ivp().save_steps().solve().unwrap();
    assert!(model.write_csv(&other, Vec::new()).is_err() && model.plot(&other).to_svg().is_err());
}

fn texts(text: &str) -> Vec<String> {
    let model = model(text);
    let svg = model.plot(&model.ivp().save_steps().dense_output().solve().unwrap()).to_svg().unwrap();
    let document = roxmltree::Document::parse(&svg).unwrap();
    document
        .descendants()
        .filter(|node| node.is_text())
        .filter_map(|node| Some(node.text()?.trim().to_string()))
        .collect()
}

#[test]
fn a_picture_has_the_names_and_a_log_axis_where_time_spans_decades() {
    let has = |text: &str, label: &str| texts(text).iter().any(|it| it == label);
    assert!(has(TABLETS, "plasma") && has(TABLETS, "level") && has(TABLETS, "40"));
    assert!(has(FRONT, "reach") && has(FRONT, "(32 of 201 quantities)") && has("x'=1\naux <b>&=x", "<b>&"));
    assert!(has(ROBERTSON, "1e0") && has(&ROBERTSON.replace("1e5", "400"), "1e0"));
    // Steps that grow by decades are no reason for one.
    assert!(has("x'=1", "15") && !has("x'=1", "1e0"));
}
