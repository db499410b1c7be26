//! Tests that the parser reports each slip once, and still reads what follows it.

use crate::Place;
use crate::syntax::ast::ExprKind;
use crate::syntax::walk::visit_below;
use crate::syntax::{Source, parse_with_recovery};

/// The lines of the errors in `text`, and the names that its blocks define.
fn recovered(text: &str) -> (Vec<usize>, Vec<String>) {
    let recovered = parse_with_recovery(&Source::new(Place::of_expression(), text.as_bytes()));
    let sites = recovered.errors.iter().flat_map(|error| &error.0.site);
    let mut names = Vec::new();
    visit_below(&recovered.model.body, |expr, _| {
        if let ExprKind::Block(groups) = &expr.kind {
            let named = groups.iter().flatten().flat_map(|part| &part.name);
            names.extend(named.map(|(name, _)| name.to_string()));
        }
    });
    (sites.map(|site| site.line_and_column().0).collect(), names)
}

#[test]
fn one_slip_is_one_error_and_hides_no_later_one() {
    let slips = [
        "f(1) b0 = 2",
        "",
        "x$",
        "f(1, 2",
        "f(1))",
        "(1 IF TRUE THEN 2 ELSE 3)",
        "\"open",
        "\"bad \\q escape\"",
        "'single'",
        "-O2",
        "LET { x = 1 IN x",
        "LET { x = 1 } x",
        "IF TRUE THEN 1",
        "FUNCTION (x, y) IN x",
        "FUNCTION x y IN x",
        "FUNCTION x, x IN x",
        "LIST(INT, INT)",
        "INTERFACE { n: }",
        "REC { 1 }",
        "CASE 1 OF n INT THEN n END",
        "1 < 2",
    ];
    for slip in slips {
        let text = format!("{{\n a = {slip},\n b = plus(1, 2),\n c = plus(1, ,),\n d = 4\n}}");
        let (lines, names) = recovered(&text);
        assert!(matches!(lines[..], [2 | 3, 4]), "{lines:?} in {text}");
        for name in ["a", "b", "c", "d"] {
            assert!(names.iter().any(|found| found == name), "{name} in {text}");
        }
    }
}

#[test]
fn slips_in_the_header_spare_the_body() {
    for header in [
        "DIRECTORY a b IN",
        "IMPORT z = lua IN",
        "IMPORT z = IN",
        "DIRECTORY a",
    ] {
        let (lines, names) = recovered(&format!("{header} {{\n a = 1,\n b = f(,) }}"));
        assert_eq!(
            (lines, names),
            (vec![1, 3], vec!["a".into(), "b".into()]),
            "{header}"
        );
    }
}

#[test]
fn a_flood_of_errors_and_too_deep_a_nesting_are_cut_short() {
    assert_eq!(recovered(&"a = f(1, 2) ) , ".repeat(50_000)).0.len(), 100);
    assert_eq!(recovered(&"(".repeat(5000)), (vec![1], Vec::new()));
}
