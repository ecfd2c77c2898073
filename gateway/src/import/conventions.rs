//! Which decimal mark and order of dates a column has. Where no reading is safe, it stops and names the flag.
//!
//! A flag goes before what the file declares, that before the column's own values, and those before the other columns'.
//! Where the files of one table do not all declare the same order of dates, each keeps the one that it declares.

use super::Result;
use super::kinds::{DIRTY_ONE_IN, kind_of};
use super::options::Options;
use super::read::Source;
use super::survey::{Column, Survey};
use super::target::Conventions;
use super::values::{DateOrder, DecimalMark, Kind, Votes};

/// What all the columns of some files say together.
pub(super) struct Evidence<'a> {
    survey: &'a Survey,
    options: &'a Options,
    marks: Votes,
    /// Those of the fields that FileMaker declares as numbers, and reads with the one mark of its file.
    declared_marks: Votes,
    /// Whether some of those values have two places or more, which version numbers seldom have.
    has_amounts: bool,
    orders: Votes,
    /// The mark that goes with each file's delimiter or dates, where one does.
    usual_marks: Vec<DecimalMark>,
}

fn mark_of(is_point: bool) -> DecimalMark {
    if is_point { DecimalMark::Point } else { DecimalMark::Comma }
}

fn is_filemakers_number(column: &Column) -> bool {
    column.declared == Some(Kind::Number) && !column.is_given
}

/// A recorded reply has `0.123` in a field whose sum is `,123`, so FileMaker took either mark there.
fn has_only_fractions(column: &Column) -> bool {
    column.numbers.marks.unanimous().is_some()
        && column.numbers.marked_digits.whole == 0
        && column.numbers.ambiguous.is_none()
}

/// The majority, if the rest are few enough to be typing errors.
fn clear(votes: Votes) -> Option<bool> {
    votes.majority().filter(|_| votes.minority() * DIRTY_ONE_IN <= votes.total())
}

impl<'a> Evidence<'a> {
    pub fn of(survey: &'a Survey, sources: &[Source], options: &'a Options) -> Self {
        let numbers = || survey.columns().filter(|column| kind_of(column) == Kind::Number);
        let dates = survey.columns().filter(|column| matches!(kind_of(column), Kind::Date | Kind::Timestamp));
        let declared = numbers().filter(|column| is_filemakers_number(column) && !has_only_fractions(column));
        let usual = sources
            .iter()
            .zip(&survey.descriptions)
            .filter_map(|(source, file)| source.usual_mark().or(file.has_dotted_dates.then_some(DecimalMark::Comma)));
        Self {
            survey,
            options,
            marks: numbers().map(|column| column.numbers.marks).sum(),
            declared_marks: declared.map(|column| column.numbers.marks).sum(),
            has_amounts: numbers().any(|column| column.numbers.marked_digits.scale > 1),
            orders: dates.map(|column| column.dates.orders).sum(),
            usual_marks: usual.collect(),
        }
    }

    /// How a column is read as values of this kind.
    pub fn conventions(&self, column: &Column, kind: Kind, notes: &mut Vec<String>) -> Result<Conventions> {
        let mut how = Conventions {
            mark: DecimalMark::Point,
            allows_other_mark: false,
            order: DateOrder::Mdy,
            allows_other_order: self.declared_order().is_none(),
            has_dotted_times: false,
            line_break: self.options.line_break,
        };
        if kind == Kind::Number {
            how.allows_other_mark = column.numbers.marks.minority() > 0
                && column.numbers.ambiguous.is_none()
                && self.survey.votes.iter().all(|[marks, _]| marks.minority() == 0);
            how.mark = if how.allows_other_mark { DecimalMark::Point } else { self.mark(column, notes)? };
        } else if matches!(kind, Kind::Date | Kind::Timestamp) {
            how.order = self.order(column, notes)?;
        }
        if let Some((place, text)) = column.numbers.rounded.as_ref().filter(|_| column.declared.is_none()) {
            notes.push(format!("{} has {text} at {place}. A spreadsheet may have rounded a long number.", column.name));
        }
        Ok(how)
    }

    /// Whether files of different countries meet, and one of them does not show its own convention.
    fn is_any_file_unproven(&self, convention: usize) -> bool {
        self.usual_marks.iter().any(|mark| *mark != self.usual_marks[0])
            && self.survey.votes.iter().any(|votes| votes[convention].total() == 0)
    }

    /// The one mark of a file that declares its number fields.
    fn declared_mark(&self) -> Option<DecimalMark> {
        let (votes, files) = (self.declared_marks, &self.survey.descriptions);
        if files.iter().all(|file| file.has_dotted_dates) && votes.1 > 0 && clear(votes) != Some(true) {
            return Some(DecimalMark::Comma);
        }
        let is_american = votes.total() > 0 && files.iter().all(|file| file.date_order == Some(DateOrder::Mdy));
        votes.majority().or(is_american.then_some(true)).map(mark_of)
    }

    fn guessed_mark(&self, column: &Column) -> Option<DecimalMark> {
        let numbers = &column.numbers;
        let has_files_mark = is_filemakers_number(column) && !has_only_fractions(column);
        let declared = self.declared_mark().filter(|_| has_files_mark);
        if numbers.ambiguous.is_none() {
            return match numbers.marks.total() {
                0 => declared.or(Some(DecimalMark::Point)),
                _ if has_files_mark && self.survey.votes.iter().any(|[marks, _]| marks.minority() > 0) => declared,
                _ => numbers.marks.majority().or(self.marks.majority()).map(mark_of),
            };
        }
        // Where the file goes both ways, one mistyped value must not decide how the ambiguous ones are read.
        let pooled = clear(self.marks).filter(|it| numbers.marks.majority().is_none_or(|own| own == *it)).map(mark_of);
        let is_usual =
            |mark: &DecimalMark| !self.usual_marks.is_empty() && self.usual_marks.iter().all(|it| it == mark);
        let mark = declared.filter(is_usual).or(pooled)?;
        // A version number elsewhere, or one 0.123, must not turn the 1.200 of a German file into 1.2.
        let group = if mark == DecimalMark::Point { ',' } else { '.' };
        let makes_thousands = numbers.ambiguous.as_ref().is_some_and(|(_, text)| text.contains(group));
        let is_weak = match numbers.marks.total() {
            0 => (numbers.digits[0].scales > 0 || self.marks.total() == 1 && makes_thousands) && !self.has_amounts,
            _ => is_filemakers_number(column) && numbers.marked_digits.whole == 0,
        };
        let is_doubtful = is_weak && self.usual_marks.iter().any(|usual| *usual != mark);
        Some(mark).filter(|_| !is_doubtful && !self.is_any_file_unproven(0))
    }

    fn mark(&self, column: &Column, notes: &mut Vec<String>) -> Result<DecimalMark> {
        let (name, numbers) = (&column.name, &column.numbers);
        let Some(mark) = self.options.decimal_mark.or_else(|| self.guessed_mark(column)) else {
            let cause = match &numbers.ambiguous {
                Some((place, text)) => {
                    format!("{place}, column {name}: {text} may have a fraction or a thousands separator")
                }
                None => format!("column {name}: as many numbers have a decimal point as a comma"),
            };
            return Err(format!("{cause}. Use --decimal-mark point or --decimal-mark comma").into());
        };
        if mark == DecimalMark::Comma {
            notes.push("Numbers are read with a decimal comma (--decimal-mark).".to_owned());
        }
        let is_point = mark == DecimalMark::Point;
        let is_unusual = self.usual_marks.contains(&mark.other());
        let is_outvoted = if is_point { self.marks.1 > 0 } else { self.marks.0 > self.marks.1 };
        if let Some((place, text)) = numbers.ambiguous.as_ref().filter(|_| numbers.marks.total() == 0 || is_unusual) {
            let role = if text.contains('.') == is_point { "a fraction" } else { "thousands" };
            notes.push(format!("By the other numbers, {text} in {name} ({place}) has {role} (--decimal-mark)."));
        } else if let Some((place, text)) = &numbers.marked[usize::from(!is_point)]
            && (is_outvoted && numbers.marks.minority() == 0 || is_unusual && is_filemakers_number(column))
        {
            notes.push(format!(
                "{text} in {name} ({place}) is read with a fraction, though the file suggests the other decimal mark, \
                 with which FileMaker ignores this one (--decimal-mark)."
            ));
        }
        Ok(mark)
    }

    /// The order of dates that all the files declare.
    fn declared_order(&self) -> Option<DateOrder> {
        let files = &self.survey.descriptions;
        files[0].date_order.filter(|first| files.iter().all(|file| file.date_order == Some(*first)))
    }

    fn order(&self, column: &Column, notes: &mut Vec<String>) -> Result<DateOrder> {
        let (name, dates, files) = (&column.name, &column.dates, &self.survey.descriptions);
        // Of 24/1/15 and 24/2/13, the part that changes less is the likelier year.
        let is_year_last = dates.has_unpadded && dates.ends[0].count_ones() >= dates.ends[1].count_ones();
        let may_start_with_year = dates.count > 0 && dates.may_start_with_year == dates.count && !is_year_last;
        let is_own_enough = dates.ambiguous.is_none() && dates.orders.total() > 0;
        let guessed = (if is_own_enough { dates.orders } else { dates.orders + self.orders })
            .unanimous()
            .filter(|_| !(may_start_with_year || dates.ambiguous.is_some() && self.is_any_file_unproven(1)))
            .filter(|is_month_first| !is_month_first || dates.dotted_orders.is_none_or(|dotted| dotted.0 > 0))
            .map(|is_month_first| if is_month_first { DateOrder::Mdy } else { DateOrder::Dmy });
        let declaring = files.iter().filter(|file| file.date_order.is_some()).count();
        let mut order = self.options.date_order.or(self.declared_order()).or(guessed);
        if declaring > 0 && self.declared_order().is_none() {
            notes.push("Each file that declares an order of dates is read in that order.".to_owned());
            order = order.filter(|_| declaring < files.len());
        }
        match (order, &dates.short_year, &dates.ambiguous) {
            (Some(_), ..) => {}
            _ if declaring == files.len() => {}
            (_, Some((place, text)), _) if may_start_with_year => {
                return Err(format!("{place}, column {name}: {text} may start or end with the year. Use --date-order mdy, dmy or ymd, or --type \"{name}=text\"").into());
            }
            (.., Some((place, text))) => {
                return Err(format!("{place}, column {name}: {text} may start with the month or the day. Use --date-order mdy or --date-order dmy").into());
            }
            _ if dates.orders.minority() > 0 => {
                return Err(format!("column {name} has dates with the month first and others with the day first. Use --date-order mdy or dmy").into());
            }
            _ => {}
        }
        if order == Some(DateOrder::Dmy) {
            notes.push("Dates are read with the day first (--date-order).".to_owned());
        }
        if let Some((place, text)) = &dates.short_year {
            notes.push(format!(
                "{name} has years of two digits, as in {text} at {place}, taken to lie from 69 years back to 30 ahead."
            ));
        }
        Ok(order.unwrap_or(DateOrder::Mdy))
    }

    /// `14.05.30` is a time in Finland and a date in Germany.
    pub fn check_not_times(&self, column: &Column) -> Result {
        let (name, dates) = (&column.name, &column.dates);
        let is_open = column.declared.is_none() && self.options.date_order.is_none() && kind_of(column) == Kind::Date;
        match &column.times.dotted.1 {
            Some((place, text)) if is_open && dates.may_be_times == dates.count => Err(format!(
                "{place}, column {name}: {text} may be a time or a date. Use --type \"{name}=time\", or --date-order dmy, mdy or ymd"
            )
            .into()),
            _ => Ok(()),
        }
    }
}
