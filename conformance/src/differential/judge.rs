//! Whether two sets of answers are the same.

use super::generate::Case;
use crate::client::{Answer, Refusal, Row};

const FLOAT4: u32 = 700;
const FLOAT8: u32 = 701;
const INTERVAL: u32 = 1186;
const NUMERIC: u32 = 1700;

/// The answer to each of a case's statements, or the first error.
pub(super) type Answers = Result<Vec<Answer>, Refusal>;

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Explained(String),
    Finding(String),
}

/// What a run excuses.
pub(super) struct Judge {
    pub may_overflow: bool,
    pub has_small_budget: bool,
    /// If not, the other answers are fmgate's too, and an error in them counts as well.
    pub trusts_reference: bool,
}

impl Judge {
    pub fn verdict(&self, case: &Case, ours: &Answers, theirs: &Answers) -> Verdict {
        let explained = |why: &str| Verdict::Explained(why.to_owned());
        let (our_state, their_state) = (state(ours), state(theirs));
        let states = [our_state, their_state];
        // SQL does not say whether a value is computed for a row that turns out not to be needed.
        let depends_on_rows = |state: &str| state == "21000" || self.may_overflow && state.starts_with("22");
        match (ours, theirs) {
            (Ok(ours), Ok(theirs)) => compare(case, ours, theirs),
            _ if our_state == "XX000" || their_state == "XX000" && !self.trusts_reference => {
                Verdict::Finding("an internal error".to_owned())
            }
            _ if their_state == "57014" => explained("too slow in the reference"),
            _ if our_state == "57014" => explained("too slow in fmgate"),
            _ if self.has_small_budget && states.contains(&"53200") => explained("over the memory budget"),
            _ if our_state == their_state => Verdict::Explained(format!("the same error ({our_state})")),
            _ if self.trusts_reference && their_state == "0A000" => explained("not supported by PostgreSQL"),
            (Ok(_), _) if depends_on_rows(their_state) || self.trusts_reference && their_state.starts_with("22") => {
                Verdict::Explained(format!("a data error in the reference only ({their_state})"))
            }
            (_, Ok(_)) if depends_on_rows(our_state) => {
                Verdict::Explained(format!("a data error in fmgate only ({our_state})"))
            }
            _ if states.iter().all(|state| state.starts_with("22") || *state == "21000") => {
                explained("two different data errors")
            }
            _ => Verdict::Finding(format!("{our_state} in the place of {their_state}")),
        }
    }
}

fn state(answers: &Answers) -> &str {
    answers.as_ref().err().map_or("an answer", |refusal| &refusal.state)
}

fn with_rows(answers: &[Answer]) -> Vec<&Answer> {
    answers.iter().filter(|answer| !answer.columns.is_empty()).collect()
}

fn compare(case: &Case, ours: &[Answer], theirs: &[Answer]) -> Verdict {
    let mut pairs = ours.iter().zip(theirs);
    if case.rewritten.is_none() && pairs.clone().any(|(ours, theirs)| ours.columns != theirs.columns) {
        return Verdict::Finding("other labels or types".to_owned());
    } else if case.rewritten.is_none() && pairs.any(|(ours, theirs)| ours.tag != theirs.tag) {
        return Verdict::Finding("other rows".to_owned());
    }
    let (ours, theirs) = (with_rows(ours), with_rows(theirs));
    let is_same = |(ours, theirs): (&&Answer, &&Answer)| differences(case, ours, theirs).iter().all(Vec::is_empty);
    if ours.len() != theirs.len() || !ours.iter().zip(&theirs).all(is_same) {
        Verdict::Finding("other rows".to_owned())
    } else if ours.iter().all(|answer| answer.rows.is_empty()) {
        Verdict::Explained("no rows in either".to_owned())
    } else {
        Verdict::Explained("the same rows".to_owned())
    }
}

/// Each side's rows, from the first that differs.
fn differences(case: &Case, ours: &Answer, theirs: &Answer) -> [Vec<Row>; 2] {
    if ours.rows == theirs.rows {
        return Default::default();
    }
    let [ours, theirs] = [ours, theirs].map(|answer| {
        let canonical_row = |row: &Row| -> Row {
            row.iter().zip(&answer.columns).map(|(value, (_, oid))| Some(canonical(value.as_ref()?, *oid))).collect()
        };
        let mut rows: Vec<_> = answer.rows.iter().map(canonical_row).collect();
        if !case.is_ordered {
            rows.sort_unstable();
        }
        rows
    });
    let is_same = |(a, b): &(&Row, &Row)| {
        a == b || case.is_inexact && a.len() == b.len() && a.iter().zip(*b).all(|(a, b)| a == b || is_close(a, b))
    };
    let same = ours.iter().zip(&theirs).take_while(is_same).count();
    [ours, theirs].map(|mut rows| rows.split_off(same))
}

/// A variance of large values with a small spread has only so many digits in doubles, however it is computed.
fn is_close(a: &Option<String>, b: &Option<String>) -> bool {
    let [Some(a), Some(b)] = [a, b].map(|text| text.as_ref()?.parse::<f64>().ok()) else { return false };
    a.is_finite() && b.is_finite() && (a - b).abs() <= 1e-5 * a.abs().max(b.abs()).max(1.0)
}

/// One text for all values that are equal, since a group or a MIN may show any of them.
fn canonical(value: &str, oid: u32) -> String {
    let same = match oid {
        NUMERIC if value.contains('.') => Some(value.trim_end_matches('0').trim_end_matches('.').to_owned()),
        // Adding zero drops the sign of a zero.
        FLOAT4 | FLOAT8 => value.parse::<f64>().ok().map(|number| (number + 0.0).to_string()),
        INTERVAL => microseconds(value).map(|span| format!("{span} microseconds")),
        _ => None,
    };
    same.unwrap_or_else(|| value.to_owned())
}

/// The length by which intervals compare: a month has 30 days.
fn microseconds(interval: &str) -> Option<i128> {
    let (mut words, mut total) = (interval.split(' '), 0);
    while let Some(word) = words.next() {
        total +=
            if let [hours, minutes, seconds] = word.trim_start_matches(['+', '-']).split(':').collect::<Vec<_>>()[..] {
                let minutes = hours.parse::<i128>().ok()? * 60 + minutes.parse::<i128>().ok()?;
                let span = minutes * 60_000_000 + (seconds.parse::<f64>().ok()? * 1e6).round() as i128;
                if word.starts_with('-') { -span } else { span }
            } else {
                let days = match words.next()?.trim_end_matches('s') {
                    "year" => 360,
                    "mon" => 30,
                    "day" => 1,
                    _ => return None,
                };
                word.parse::<i128>().ok()? * days * 86_400_000_000
            };
    }
    Some(total)
}

/// Both sides in a line each, from where they differ.
pub(super) fn describe(case: &Case, ours: &Answers, theirs: &Answers) -> [String; 2] {
    if let (Ok(our_answers), Ok(their_answers)) = (ours, theirs) {
        for (ours, theirs) in with_rows(our_answers).into_iter().zip(with_rows(their_answers)) {
            let [our_rest, their_rest] = differences(case, ours, theirs);
            if case.rewritten.is_none() && ours.columns != theirs.columns {
                return [ours, theirs].map(|answer| format!("{:?}", answer.columns));
            } else if our_rest != their_rest {
                return [(ours, our_rest), (theirs, their_rest)].map(|(answer, mut rows)| {
                    let same = answer.rows.len() - rows.len();
                    rows.truncate(20);
                    let rest = Answer { rows, ..Answer::default() };
                    format!("{} rows; after {same} that agree: {:?}", answer.rows.len(), rest.lines())
                });
            }
        }
    }
    [ours, theirs].map(|answers| match answers {
        Ok(answers) => answers.iter().map(|answer| format!("{} {:?} ", answer.tag, answer.lines())).collect(),
        Err(refusal) => refusal.to_string(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn is_finding(oid: u32, ours: &[&str], theirs: &[&str], case: &Case) -> bool {
        let answers = |values: &[&str]| {
            let rows = values.iter().map(|value| vec![Some((*value).to_owned())]).collect();
            Ok(vec![Answer { columns: vec![("c".to_owned(), oid)], rows, tag: String::new() }])
        };
        let judge = Judge { may_overflow: false, has_small_budget: false, trusts_reference: true };
        matches!(judge.verdict(case, &answers(ours), &answers(theirs)), Verdict::Finding(_))
    }

    #[test]
    fn only_equal_values_agree() {
        let case = Case::default();
        assert!(!is_finding(FLOAT8, &["-0", "NaN"], &["NaN", "0"], &case));
        assert!(!is_finding(NUMERIC, &["1.50", "10"], &["1.5", "10.0"], &case));
        assert!(!is_finding(INTERVAL, &["1 mon -1 days +24:00:00"], &["720:00:00"], &case));
        assert!(is_finding(NUMERIC, &["100"], &["10"], &case));
        assert!(is_finding(INTERVAL, &["-00:30:00"], &["00:30:00"], &case));
        assert!(is_finding(FLOAT8, &["1", "1", "2"], &["1", "2", "2"], &case));
        assert!(is_finding(FLOAT8, &["1"], &["1", "1"], &case));
        assert!(is_finding(FLOAT8, &["1.0000001"], &["1"], &case));
    }

    #[test]
    fn a_case_says_whether_order_and_last_digits_count() {
        assert!(is_finding(FLOAT8, &["1", "2"], &["2", "1"], &Case { is_ordered: true, ..Case::default() }));
        let inexact = Case { is_inexact: true, ..Case::default() };
        assert!(!is_finding(FLOAT8, &["1.0000001"], &["1"], &inexact));
        assert!(is_finding(FLOAT8, &["1.001"], &["1"], &inexact));
        assert!(is_finding(FLOAT8, &["Infinity"], &["1"], &inexact));
    }
}
