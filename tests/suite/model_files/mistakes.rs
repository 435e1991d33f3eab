//! What is refused, and how.

use super::{assert_ends_at, model};
use halode::{ErrorKind, OdeFile};

#[track_caller]
fn assert_refused(text: &str, kind: ErrorKind, parts: &[&str]) {
    let failure = OdeFile::parse(text).unwrap_err();
    let message = failure.to_string();
    assert!(
        failure.kind() == kind && parts.iter().all(|part| message.contains(part)),
        "{:?}: {message}",
        failure.kind()
    );
    assert!(message.len() < 2000);
}

#[test]
fn a_mistake_has_its_line_its_column_and_a_hint() {
    for (text, place, hint) in [
        ("par alpha=1\nx'=-alhpa*x", ":2:5:", "did you mean 'alpha'?"),
        ("x'=sni(x)", ":1:4:", "did you mean 'sin'?"),
        ("x'=1\nint x=1", ":2:1:", "did you mean 'init'?"),
        ("speed'=1\ninit sped=1", ":2:6:", "did you mean 'speed'?"),
        ("# µ\r\n\tx'=1+\\\r\n  (2*y)", ":3:6:", "'y' is not defined"),
        ("x[1..3]'=x[j+1]", ":1:10:", "'x4' is not defined"),
        ("x'=(1+x", ":1:4:", "not closed"),
        ("x'=2x", ":1:5:", "expected an operator"),
        ("x'=1−x", ":1:5:", "U+2212"),
        ("par k=1\nx'=k(1-x)", ":2:4:", "needs its '*'"),
        ("x'=1\npar X=2", ":2:5:", "letter case"),
        ("x'=1\npar T=300", ":2:5:", "is the time"),
        ("x'=a\npar a=1/2", ":2:7:", "!a=1/2"),
        ("x'=a\npar a=1,5", ":2:9:", "expected a name"),
        ("x'=a\na=b\nb=a", ":3:3:", "by way of itself"),
        ("x'=f(1,2)\nf(u)=u", ":1:4:", "takes 1 argument"),
        ("x'=e\naux e=x", ":1:4:", "aux"),
        ("x'=1\n0=x-1", ":2:3:", "solve"),
        ("x'=1\n!a=x", ":2:4:", "derived"),
        ("x'=1\nglobal 2 x {x=0}", ":2:8:", "direction"),
        ("x'=1\n@ total=ten", ":2:9:", "number"),
        ("%[1..2]\nx[j]'=1", ":1:1:", "at its end"),
        ("", ":1:1:", "no differential equation"),
    ] {
        assert_refused(text, ErrorKind::InvalidInput, &[&format!("model{place}"), hint]);
    }
    assert!(OdeFile::open("no/such.ode").unwrap_err().to_string().contains("no/such.ode"));
}

#[test]
fn what_is_no_ode_is_refused_by_name() {
    for (text, name) in [
        ("x(t+1)=x/2", "maps"),
        ("x'=x/2\n@ meth=discrete", "maps"),
        ("x'=-delay(x,1)", "delays"),
        ("wiener w\nx'=w", "noise"),
        ("x'=ran(1)", "noise"),
        ("markov z 2\n{0} {1}\n{1} {0}", "Markov"),
        ("u(t)=sin(t)+int{exp(-t)#u}", "integral equations"),
        ("x'=int[.5]{1#x}", "integral equations"),
        ("volterra u=1", "integral equations"),
        ("table w w.tab", "tables"),
        ("#include other.ode\nx'=1", "#include"),
    ] {
        assert_refused(text, ErrorKind::Unsupported, &[name, "not supported"]);
    }
}

#[test]
fn a_file_past_a_limit_is_refused_before_it_is_built() {
    let doubling: String = (1..40).map(|k| format!("f{k}(u)=f{0}(u)+f{0}(u+{k})\n", k - 1)).collect();
    for (text, what) in [
        ("x[1..1000001]'=1".to_string(), "length of this array"),
        ("x[0..99999999999999999999]'=1".to_string(), "length of this array"),
        (format!("x[1..1000000]'=1{}", "+1".repeat(100)), "size in bytes"),
        (format!("x'={}", "(".repeat(100_001)), "nesting of parentheses"),
        ("x'=f(x)\nf(u)=f(u)".to_string(), "calls itself"),
        ("x'=sum(0,1e18)of(x)".to_string(), "number of terms"),
        (format!("f0(u)=u\n{doubling}x'=f39(x)"), "number of terms"),
        (format!("{}'=1", "x".repeat(1001)), "length of this name"),
        ("#".repeat((32 << 20) + 1), "its size"),
    ] {
        assert_refused(&text, ErrorKind::TooLarge, &[what, "limit"]);
    }
}

#[test]
fn long_and_deep_formulas_take_no_room_on_the_stack() {
    let n = 50_000;
    let chain: String = (1..=n).map(|k| format!("w{k}=w{}+one\n", k - 1)).collect();
    for rate in [
        format!("{}0{}", "(one+".repeat(n), ")".repeat(n)),
        format!("0{}", "+one".repeat(n)),
        format!("w{n}\nw0=0\n{chain}"),
    ] {
        assert_ends_at(&format!("one'=0\ninit one=1\n@ total=1\nx'={rate}"), &[1.0, n as f64]);
    }
}

#[test]
fn a_failed_solve_names_its_variable() {
    let failure = model("calm'=0\nheat'=heat^2\ninit heat=1").ivp().solve().unwrap_err();
    assert!(failure.to_string().contains("y[1] (heat)"), "{failure}");
    // Here t = ln v - 3 (v² - 1) / 2, until the cubic folds at v² = 1/3.
    let failure = model("w'=v\n0=v*(1-v*v)-w\nsolve v=1").ivp().solve().unwrap_err();
    assert!(failure.to_string().contains("fold"), "{failure}");
    assert_near!(failure.time().unwrap(), 1.0 - 0.5 * 3f64.ln(), 1e-5);
}
