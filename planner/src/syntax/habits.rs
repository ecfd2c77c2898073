//! What people type out of habit from FileMaker's calculations, and what SQL has instead. These only add hints to errors.

use crate::error::SqlError;
use crate::types::Type;
use crate::values::excerpt;

pub(crate) const TABLE_AND_FIELD: &str = "In SQL, write Table.Field instead of Table::Field.";
const DATE_IN_BRACES: &str = "Write a date in braces, as in {1/31/2020}, or as DATE '2020-01-31'.";

/// Functions of FileMaker's calculations that its SQL lacks.
const FUNCTIONS: &[(&str, &str)] = &[
    ("average", "In SQL, write AVG(field)."),
    ("executesql", "Send only the SQL that stands between ExecuteSQL's first quotes, with \" in the place of \\\"."),
    ("get", "In SQL, write CURRENT_DATE, CURRENT_TIME, CURRENT_TIMESTAMP or CURRENT_USER."),
    ("getasdate", "In SQL, write DATEVAL(text)."),
    ("getasnumber", "In SQL, write NUMVAL(text)."),
    ("getastext", "In SQL, write STRVAL(value)."),
    ("getrepetition", "In SQL, write field[2]."),
    ("if", "In SQL, write CASE WHEN test THEN a ELSE b END."),
    ("isempty", "In SQL, write field IS NULL."),
    ("list", "In SQL, write STRING_AGG(field, CHR(13))."),
    ("middle", "In SQL, write SUBSTR(text, start, length)."),
    ("patterncount", "To find text within text, write field LIKE '%text%'."),
    ("proper", "In SQL, write INITCAP(text)."),
    ("substitute", "In SQL, write REPLACE(text, old, new)."),
];

/// For a function's name, in any case.
pub(crate) fn for_function(name: &str) -> Option<&'static str> {
    FUNCTIONS.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)).map(|(_, hint)| *hint)
}

/// For text that cannot even be split into tokens, as a whole call of ExecuteSQL seldom can.
pub(crate) fn for_statement(text: &str, error: SqlError) -> SqlError {
    match text.split_once('(').and_then(|(start, _)| for_function(start.split_whitespace().next_back()?)) {
        Some(hint) => error.hint(hint),
        None => error,
    }
}

/// For a word that is no name, by the signs in it that SQL takes for letters.
pub(crate) fn for_word(word: &str) -> Option<&'static str> {
    let by_sign = |sign| match sign {
        '‘' | '’' | '“' | '”' | '„' | '«' | '»' => Some("Text goes in straight single quotes, as in 'WA'."),
        '≠' => Some("In SQL, write <> instead of ≠."),
        '≥' => Some("In SQL, write >= instead of ≥."),
        '≤' => Some("In SQL, write <= instead of ≤."),
        '¶' => Some("In SQL, write CHR(13) instead of ¶."),
        _ => None,
    };
    word.chars().find_map(by_sign).or_else(|| word.contains("::").then_some(TABLE_AND_FIELD))
}

pub(crate) fn text_in_double_quotes(text: &str) -> String {
    format!(
        "Double quotes are for names. Text goes in straight single quotes: '{}'.",
        excerpt(text).replace('\'', "''")
    )
}

/// For types that do not go together. `1/1/2020` and `2023-01-01` are numbers to SQL.
pub(crate) fn for_types(a: Type, b: Type) -> Option<&'static str> {
    (a.is_dated() && b.is_numeric() || a.is_numeric() && b.is_dated()).then_some(DATE_IN_BRACES)
}

pub(crate) fn for_operator(left: Type, symbol: &str, right: Type) -> Option<&'static str> {
    match symbol {
        "&" => Some("To join text, write + or || instead of &."),
        "+" | "-" | "*" | "/" => None,
        _ => for_types(left, right),
    }
}
