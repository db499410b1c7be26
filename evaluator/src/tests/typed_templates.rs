//! Expressions with holes, for the random [typed models](super::typed_models). Between them they
//! use every built-in and every form.
//!
//! `@` and a type is a hole for an expression of that type, and `#` and a type writes the type. A
//! type is `i`, `t`, `b` or `u` for an integer, a text, a boolean, or one of the first two. `e` is
//! the wanted type, or that of its elements, and `x` is any type. `L`, `R`, `P` and `F` make a
//! list, a binding with the member `m`, a pair and a function of the one or two types that follow.
//!
//! With the right types in its holes, no template fails. One whose type is ANY by design declares
//! its type with `AS`.

pub(super) const FOR_ANY: &[&str] = &[
    "head(cons(@e, @Le))",
    "head(tail(@Pxe))",
    "head(@Pex)",
    "head(reverse(@Pxe))",
    "nth(append(@Pxx, (@e)), 2)",
    "get(@Re, \"m\")",
    "bind(\"k\", @e)$k",
    "head(values({ k = @e }))",
    "assert(or(@b, TRUE), @t, @e)",
    "{IF or(@b, TRUE) THEN @e ELSE error(@t) END}",
    "{{IF @b THEN error(\"no\") ELSE @e END} BUT @e}",
    "{error(@t) BUT why IN LET { unused = length(why) } IN @e}",
    "{m WHERE @Re}",
    "{ @Rx, @Re }$m",
    "{ a = @e; b = a }$b",
    "{IF @b THEN { k = @e, p = 1 } ELSE { k = @e, q = 1 } END}$k",
    "fold(FUNCTION so-far⟦: #e⟧, item⟦: #x⟧⟦ -> #e⟧ IN so-far, @e, @Lx)",
    "REC { f = FUNCTION n⟦: INT⟧ -> #e IN IF lt(n, 1) THEN v ELSE f(minus(n, 1)), v = @e }$f(2)",
    "{FUNCTION a⟦: #x⟧, b⟦: #e⟧⟦ -> #e⟧ IN b}{ b = @e, a = @x }",
    "{FUNCTION a⟦: #e⟧ = @e⟦ -> #e⟧ IN a}()",
    "{LET { given = @e } IN {FUNCTION given⟦: #e⟧⟦ -> #e⟧ IN given}()}",
    "{LET { l = @Pxe } IN {FUNCTION a⟦: #x⟧, b⟦: #e⟧⟦ -> #e⟧ IN b} l}",
    "{FUNCTION g⟦: PROC(l: #Le) -> #e⟧⟦ -> #e⟧ IN g(cons(@e, @Le))}(head)",
    "{curry(FUNCTION a⟦: #x⟧, b⟦: #e⟧⟦ -> #e⟧ IN b, { a = @x })(@e) AS #e}",
    "{by-type(FUNCTION n: INT, r: #Re -> #e IN r$m, ({@Re AS #Re}, {@i AS INT})) AS #e}",
    "{LET { seen = {@e AS #e} } IN {FUNCTION ... IN caller-scope()}()$seen AS #e}",
    "bridge(\"check\")$Declare({@e AS #e}, #e)",
    "{{@e AS #e} AS ANY AS #e}",
    "{CASE {IF @b THEN { k = 1, v = @e } ELSE { k = 2, w = @e } END} OF \
       a: INTERFACE { k = 1 } THEN a$v, b: INTERFACE { k = 2 } THEN b$w END}",
];

pub(super) const FOR_INT: &[&str] = &[
    "minus(@i, {FUNCTION T: TYPE, v: T⟦ -> T⟧ IN v}{ v = @i })",
    "times(mod(@i, 7), div(@i, 3))",
    "find(@t, @t)",
    "to-int(to-text(plus(@i, 0)))",
    "length(@Lx)",
    "length(@Rx)",
    "{from-json(to-json(plus(@i, 0))) AS INT}",
    "head(sort(cons(@i, range(0, mod(@i, 3)))))",
    "fold(plus, @i, map(length, @Lt))",
];

pub(super) const FOR_TEXT: &[&str] = &[
    "sub(@t, 0, mod(@i, 2))",
    "replace(@t, \"t\", @t)",
    "join(split(@t, \"t\"), @t)",
    "join(names(@Rx), @t)",
    "type-of(@x)",
    "fingerprint(@Pit)",
    "path-of(file(\"a.h\", executable(@t)))",
    "symlink(concat(\"a\", @t))",
    "join(map(to-text, @Lu), @t)",
];

pub(super) const FOR_BOOL: &[&str] = &[
    "and(not(@b), or(@b, FALSE))",
    "or(eq(@u, @Li), ne(@t, ERR))",
    "and(le(@i, @i), gt(@t, \"a\"))",
    "ge(@t, @t)",
    "or(starts-with(@t, @t), ends-with(@t, \"t\"))",
    "defined(@Rx, @t)",
    "eq(NIL, filter(not, @Lb))",
];

pub(super) const FOR_LIST: &[&str] = &[
    "(@e, @e)",
    "append(@Le, @Le)",
    "tail(cons(@e, @Le))",
    "reverse(@Le)",
    "filter(@Feb, @Le)",
    "values({ a = @e, b = @e })",
    "map(FUNCTION n⟦: INT⟧⟦ -> #e⟧ IN @e, flatten(@LLi))",
];

pub(super) const FOR_RECORD: &[&str] = &[
    "only(@Re, \"m\")",
    "without({ @Re, n = @x }, (\"n\"))",
    "union({ m = @e }, { n = @x })",
    "override(@Rx, @Re)",
    "merge({ n = @x }, { m = @e })",
    "map-binding(FUNCTION name⟦: TEXT⟧, v⟦: #x⟧⟦ -> #e⟧ IN @e, { m = @x })",
    "{ glob({ m = @t }, \"*\"), m = @e }",
];
