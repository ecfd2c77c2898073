//! A statement's shape: its text, with parameters in the place of the constants that a program would vary.

use std::fmt::Write;

use super::lexer::{Kind, Token, tokenize};
use crate::context::Dialect;

/// A constant that was taken out.
#[derive(Debug, PartialEq)]
pub(crate) enum Constant {
    Whole(i64),
    Text(String),
}

/// Takes out each whole number and text that is a whole operand of `=`, `+` or `-`, or a whole item of VALUES.
/// Others, such as the 2 of `ORDER BY 2` or of `VARCHAR(2)`, are more than values.
pub(crate) fn shape(text: &str, dialect: Dialect) -> Option<(String, Vec<Constant>)> {
    let verb = text.trim_start().get(..6)?;
    ["select", "insert", "update", "delete"].into_iter().find(|known| known.eq_ignore_ascii_case(verb))?;
    let tokens = tokenize(text, dialect).ok()?;
    let spelling = |token: &Token| &text[token.span.clone()];
    let is_one_of = |token: &Token, words: &[&str]| words.iter().any(|word| word.eq_ignore_ascii_case(spelling(token)));
    let (mut shape, mut constants, mut copied) = (String::with_capacity(text.len()), Vec::new(), 0);
    let (mut in_values, mut depth) = (false, 0);
    for (place, token) in tokens.iter().enumerate().skip(1) {
        in_values |= is_one_of(token, &["values"]);
        depth += i32::from(spelling(token) == "(") - i32::from(spelling(token) == ")");
        let is_negative = token.kind == Kind::Number && spelling(&tokens[place - 1]) == "-" && place > 1;
        let starts_operand = |first: usize| {
            let before = &tokens[first - 1];
            is_one_of(before, &["=", "+", "-"]) || in_values && depth == 1 && is_one_of(before, &["(", ","])
        };
        let first = if is_negative && starts_operand(place - 1) { place - 1 } else { place };
        let span = tokens[first].span.start..token.span.end;
        let constant = match &token.kind {
            Kind::Number => text[span.clone()].parse().ok().map(Constant::Whole),
            Kind::Text(value) => Some(Constant::Text(value.clone())),
            _ => None,
        };
        // After anything but a name or a parenthesis, a minus may be a sign, which is part of its constant.
        let is_signed = is_negative
            && first == place
            && !matches!(spelling(&tokens[place - 2]), ")" | "]")
            && !matches!(tokens[place - 2].kind, Kind::Word | Kind::QuotedName(_));
        let ends_operand = || is_one_of(&tokens[place + 1], &[")", ",", ";", "", "and", "or", "where"]);
        if let Some(constant) = constant.filter(|_| !is_signed && starts_operand(first) && ends_operand()) {
            constants.push(constant);
            write!(shape, "{} ${} ", &text[copied..span.start], constants.len()).ok()?;
            copied = span.end;
        }
    }
    Some((shape + &text[copied..], constants))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn takes_out_values_and_nothing_else() {
        let shaped = |text| {
            let (shape, constants) = shape(text, Dialect::FileMaker).unwrap();
            format!("{} {constants:?}", shape.replace(' ', ""))
        };
        assert_eq!(
            shaped("UPDATE t SET a = a + -5, b = b-1, c = 2 * -3 WHERE k = 'it''s' AND x = 1.5"),
            r#"UPDATEtSETa=a+$1,b=b-$2,c=2*-3WHEREk=$3ANDx=1.5 [Whole(-5), Whole(1), Text("it's")]"#
        );
        assert_eq!(
            shaped("INSERT INTO t (a[2]) VALUES (1, ROUND(2, 3), '4'::int, DATE '2004-01-30', -6)"),
            "INSERTINTOt(a[2])VALUES($1,ROUND(2,3),'4'::int,DATE'2004-01-30',$2) [Whole(1), Whole(-6)]"
        );
    }
}
