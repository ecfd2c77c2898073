//! From a survey to tables and types. Where a file could mean two things, it stops and names the flag.

use fmgate_storage::Name;

use super::Result;
use super::connect::{Database, ExistingColumn};
use super::options::Options;
use super::read::{Description, PARENT_ID, Source};
use super::survey::{self, Digits, Survey};
use super::target::{Conventions, DEFAULT_TEXT_LENGTH, LONGEST_TEXT, Target};
use super::values::{DateOrder, DecimalMark, Either, Kind};

/// A column without a declared type gets one if all but this share of its values fit.
const DIRTY_ONE_IN: u64 = 5;
/// So many values, of which none fits an existing column, are no longer taken for dirty ones.
const FEWEST_OF_ANOTHER_KIND: u64 = 3;
/// A decimal gets the first of these that leaves room for larger values in a later file.
const PRECISIONS: [usize; 3] = [18, 38, 76];
const SPARE_DIGITS: usize = 3;

pub(super) struct Column {
    pub name: Name,
    pub target: Target,
    pub repetitions: usize,
    pub how: Conventions,
    pub is_new: bool,
    /// Whether the existing column must be changed to hold the file's values.
    pub is_widened: bool,
}

impl Column {
    /// Its type in SQL.
    pub fn declared(&self) -> String {
        if self.repetitions > 1 { format!("{}[{}]", self.target, self.repetitions) } else { self.target.to_string() }
    }
}

pub(super) struct Table {
    pub name: String,
    pub portal: Option<String>,
    /// The column with FileMaker's record id.
    pub record_id: Option<Name>,
    pub columns: Vec<Column>,
    pub exists: bool,
    pub rows: u64,
}

/// One or more files, and the tables that they fill: the main one first.
pub(super) struct Plan {
    pub sources: Vec<Source>,
    pub tables: Vec<Table>,
    pub notes: Vec<String>,
}

/// The table of a portal's rows.
fn child_name(parent: &str, portal: &str) -> String {
    format!("{parent}_{}", portal.replace(|letter: char| !letter.is_alphanumeric(), "_")).chars().take(100).collect()
}

fn is_child(columns: &[ExistingColumn]) -> bool {
    columns.iter().any(|column| column.name.is(PARENT_ID))
}

impl Plan {
    pub fn make(name: &str, mut sources: Vec<Source>, database: Option<&Database>, options: &Options) -> Result<Self> {
        let existing = |name: &str| -> Result<Vec<ExistingColumn>> {
            let columns = database.map_or(Ok(Vec::new()), |database| database.columns(name))?;
            if columns.is_empty() || options.replace || options.append || options.key.is_some() || options.dry_run {
                return Ok(columns);
            }
            Err(format!("the table {name} exists. Use --replace, --append or --key COLUMN to refresh it, or --table for another name").into())
        };
        let names: Vec<_> = existing(name)?.into_iter().map(|column| column.name).collect();
        sources.iter_mut().try_for_each(|source| source.meet_table(&names, options))?;
        let mut survey = Survey::of(&sources, options)?;
        // A related table that was a portal in an earlier file stays one, however few rows it has in this.
        let mut portals = std::mem::take(&mut survey.portals);
        for column in survey.tables[0].columns.iter().filter(|column| column.declared.is_some() && !names.is_empty()) {
            let Some((related, _)) = column.name.as_str().split_once("::") else { continue };
            portals.extend(is_child(&existing(&child_name(name, related))?).then(|| related.to_owned()));
        }
        if !portals.is_empty() {
            sources.iter_mut().for_each(|source| source.portals.clone_from(&portals));
            survey = Survey::of(&sources, options)?;
        }

        let mut plan = Self {
            sources,
            tables: Vec::new(),
            notes: survey.descriptions.iter().flat_map(|file| file.notes.clone()).collect(),
        };
        for table in &survey.tables {
            let name = table.portal.as_ref().map_or_else(|| name.to_owned(), |portal| child_name(name, portal));
            let existing = existing(&name)?;
            if let Some(portal) = &table.portal {
                let is_flat =
                    |column: &Name| column.as_str().split_once("::").is_some_and(|(related, _)| related == portal);
                if !existing.is_empty() && !is_child(&existing) {
                    return Err(format!(
                        "the rows of {portal} would go to {name}, which is another table. Use --table for another name"
                    )
                    .into());
                } else if existing.is_empty() && names.iter().any(is_flat) && !options.replace {
                    return Err(format!("the table has the fields of {portal} in its own rows, and the file has several related records for one. Use --replace").into());
                }
            }
            plan.add_table(name, table, &existing, &survey, options)
                .map_err(|error| format!("{}: {error}", plan.sources[0].path.display()))?;
        }
        for other in
            database.filter(|_| !names.is_empty()).map_or(Ok(Vec::new()), |database| database.children(name))?
        {
            if !plan.tables.iter().any(|table| Name::from(table.name.as_str()).is(&other)) {
                plan.notes.push(format!("The file has no rows for {other}, which is left as it was."));
            }
        }
        if let Some(key) =
            options.key.as_ref().filter(|key| !plan.tables[0].columns.iter().any(|column| column.name.is(key)))
        {
            let names: Vec<_> = plan.tables[0].columns.iter().map(|column| column.name.as_str()).collect();
            return Err(format!("--key names \"{key}\", and the columns for {name} are: {}", names.join(", ")).into());
        }
        Ok(plan)
    }

    fn add_table(
        &mut self,
        name: String,
        table: &survey::Table,
        existing: &[ExistingColumn],
        survey: &Survey,
        options: &Options,
    ) -> Result {
        let mut columns = Vec::new();
        for column in &table.columns {
            let known = existing.iter().find(|known| known.name == column.name);
            known.map(|known| check_kind(column, known, options)).transpose()?;
            let kind = known.map_or_else(|| kind_of(column), |known| known.target.kind());
            let how = self.conventions(column, kind, survey, options)?;
            let target = known
                .map_or_else(|| self.target(column, kind, how.mark), |known| widened(&known.target, column, how.mark));
            let repetitions = column.repetitions.max(known.map_or(1, |known| known.repetitions));
            let is_widened = known.is_some_and(|known| (&known.target, known.repetitions) != (&target, repetitions));
            let new =
                Column { name: column.name.clone(), target, repetitions, how, is_new: known.is_none(), is_widened };
            if is_widened && options.strict {
                return Err(format!(
                    "{} would have to become {}, which --strict does not allow",
                    new.name,
                    new.declared()
                )
                .into());
            }
            self.notes.extend(is_widened.then(|| format!("{} is widened to {}.", new.name, new.declared())));
            columns.push(new);
        }
        if !existing.is_empty() {
            let list = |names: Vec<&Name>| names.into_iter().map(Name::as_str).collect::<Vec<_>>().join(", ");
            if columns.iter().all(|column| column.is_new) {
                let own = list(existing.iter().map(|known| &known.name).collect());
                return Err(
                    format!("none of its columns is one of {name}, which has {own}. --columns names them").into()
                );
            }
            let added = list(columns.iter().filter(|column| column.is_new).map(|column| &column.name).collect());
            let absent = list(
                existing
                    .iter()
                    .map(|known| &known.name)
                    .filter(|known| columns.iter().all(|column| column.name != **known))
                    .collect(),
            );
            self.notes.extend((!added.is_empty()).then(|| format!("Columns that are new in {name}: {added}.")));
            self.notes.extend(
                (!absent.is_empty()).then(|| format!("Columns of {name} that the file does not have: {absent}.")),
            );
        }
        let mut layouts =
            survey.descriptions.iter().flat_map(|file| &file.layouts).filter(|layout| layout.portal == table.portal);
        self.tables.push(Table {
            name,
            record_id: layouts.find_map(|layout| layout.record_id.clone()),
            portal: table.portal.clone(),
            columns,
            exists: !existing.is_empty(),
            rows: table.rows,
        });
        Ok(())
    }

    /// A flag goes before what the file declares, that before the column's own values, and those before the other columns'.
    fn conventions(
        &mut self,
        column: &survey::Column,
        kind: Kind,
        survey: &Survey,
        options: &Options,
    ) -> Result<Conventions> {
        let all = || survey.tables.iter().flat_map(|table| &table.columns);
        // Where the file goes both ways, one mistyped value must not decide how a column's ambiguous ones are read.
        let settled =
            |own: Either, others: Either, is_ambiguous: bool| match if is_ambiguous || own == Either::default() {
                own | others
            } else {
                own
            } {
                Either(first, second) if first != second => Some(first),
                _ => None,
            };
        let marks = all()
            .filter(|other| kind_of(other) == Kind::Number)
            .fold(Either::default(), |all, other| all | other.numbers.marks);
        let mark = settled(column.numbers.marks, marks, column.numbers.ambiguous.is_some())
            .map(|is_point| if is_point { DecimalMark::Point } else { DecimalMark::Comma });
        // A version number elsewhere, or one 0.123, must not turn the 1.200 of a German file into 1.2.
        let is_borrowed = column.numbers.ambiguous.is_some() && column.numbers.marks == Either::default();
        let is_weak = is_borrowed || column.numbers.ambiguous.is_some() && column.numbers.digits[0].scale == 3;
        let usual = |(source, file): (&Source, &Description)| {
            source.usual_mark().or(file.has_dotted_dates.then_some(DecimalMark::Comma))
        };
        let usual: Vec<_> = self.sources.iter().zip(&survey.descriptions).filter_map(usual).collect();
        let are_files_unlike = usual.iter().any(|mark| *mark != usual[0]);
        let is_doubtful = is_weak || are_files_unlike && column.numbers.ambiguous.is_some();
        let mark = mark.filter(|mark| !is_doubtful || usual.iter().all(|usual| usual == mark));
        let orders = all()
            .filter(|other| matches!(kind_of(other), Kind::Date | Kind::Timestamp))
            .fold(Either::default(), |all, other| all | other.dates.orders);
        let may_start_with_year = column.dates.count > 0 && column.dates.may_start_with_year == column.dates.count;
        let order = settled(column.dates.orders, orders, column.dates.ambiguous.is_some())
            .filter(|_| !may_start_with_year && !(are_files_unlike && column.dates.ambiguous.is_some()))
            .filter(|is_month_first| !is_month_first || column.dates.dotted_orders.is_none_or(|dotted| dotted.0))
            .map(|is_month_first| if is_month_first { DateOrder::Mdy } else { DateOrder::Dmy });
        let declared = survey.descriptions[0]
            .date_order
            .filter(|first| survey.descriptions.iter().all(|file| file.date_order == Some(*first)));
        let (mark, order, name) =
            (options.decimal_mark.or(mark), options.date_order.or(declared).or(order), &column.name);
        let is_dated = matches!(kind, Kind::Date | Kind::Timestamp);
        match (&column.numbers.ambiguous, &column.dates.ambiguous) {
            (Some((place, text)), _) if kind == Kind::Number && mark.is_none() => {
                return Err(format!("{place}, column {name}: {text} may have a fraction or a thousands separator. Use --decimal-mark point or --decimal-mark comma").into());
            }
            _ if is_dated
                && order.is_none()
                && may_start_with_year
                && let Some((place, text)) = &column.dates.short_year =>
            {
                return Err(format!(
                    "{place}, column {name}: {text} may start or end with the year. Use --date-order mdy, dmy or ymd"
                )
                .into());
            }
            (_, Some((place, text))) if is_dated && order.is_none() => {
                return Err(format!("{place}, column {name}: {text} may start with the month or the day. Use --date-order mdy or --date-order dmy").into());
            }
            _ if is_dated && order.is_none() && column.dates.orders == Either(true, true) => {
                return Err(format!("column {name} has dates with the month first and others with the day first. Use --date-order mdy or dmy").into());
            }
            _ => {}
        }
        let mut note =
            |applies: bool, text: String| self.notes.extend((applies && !self.notes.contains(&text)).then_some(text));
        note(is_dated && order == Some(DateOrder::Dmy), "Dates are read with the day first (--date-order).".to_owned());
        note(
            kind == Kind::Number && mark == Some(DecimalMark::Comma),
            "Numbers are read with a decimal comma (--decimal-mark).".to_owned(),
        );
        note(
            is_dated && column.dates.short_year.is_some(),
            format!("{name} has years of two digits, taken to lie from 69 years back to 30 ahead."),
        );
        if let Some((place, text)) =
            column.numbers.ambiguous.as_ref().filter(|_| is_borrowed && options.decimal_mark.is_none())
        {
            let role =
                if text.contains('.') == (mark == Some(DecimalMark::Point)) { "a fraction" } else { "thousands" };
            note(
                kind == Kind::Number,
                format!("By other columns, {text} in {name} ({place}) has {role} (--decimal-mark)."),
            );
        }
        if let Some((place, text)) = column.numbers.rounded.as_ref().filter(|_| column.declared.is_none()) {
            note(true, format!("{name} has {text} at {place}. A spreadsheet may have rounded a long number."));
        }
        let allows_other_mark = options.decimal_mark.is_none();
        Ok(Conventions {
            mark: mark.unwrap_or(DecimalMark::Point),
            allows_other_mark,
            order: order.unwrap_or(DateOrder::Mdy),
        })
    }

    fn target(&mut self, column: &survey::Column, kind: Kind, mark: DecimalMark) -> Target {
        let text = Target::Text((column.longest > DEFAULT_TEXT_LENGTH).then_some(LONGEST_TEXT));
        let Digits { whole, scale, .. } = column.numbers.digits_with(mark);
        match kind {
            Kind::Text if column.declared.is_none() && 2 * column.numbers.count > column.count => {
                let name = &column.name;
                self.notes.push(format!("{name} is text: some of its values are codes or words (--type)."));
                text
            }
            Kind::Text => text,
            Kind::Date => Target::Date,
            Kind::Timestamp => Target::Timestamp,
            Kind::Time => {
                if column.has_durations {
                    Target::Interval
                } else {
                    Target::Time
                }
            }
            Kind::Number if scale == 0 && whole <= 18 => Target::Integer,
            Kind::Number if whole + scale > PRECISIONS[2] => {
                self.notes.push(format!(
                    "{} is text, because its numbers need more than {} digits.",
                    column.name, PRECISIONS[2]
                ));
                text
            }
            Kind::Number => decimal(whole, scale),
        }
    }
}

fn decimal(whole: usize, scale: usize) -> Target {
    let precision = PRECISIONS.into_iter().find(|precision| whole + scale + SPARE_DIGITS <= *precision);
    Target::Decimal { precision: precision.unwrap_or(PRECISIONS[2]), scale }
}

/// An existing column's type, or one that holds both its values and the file's.
fn widened(known: &Target, column: &survey::Column, mark: DecimalMark) -> Target {
    let (room, places) = match *known {
        Target::Integer => (18, 0),
        Target::Decimal { precision, scale } => (precision - scale, scale),
        Target::Time if column.has_durations => return Target::Interval,
        Target::Date if column.dates.needs_times && kind_of(column) == Kind::Timestamp => return Target::Timestamp,
        _ => return known.clone(),
    };
    let digits = column.numbers.digits_with(mark);
    let (whole, scale) = (digits.whole.max(room), if digits.needed_scale > places { digits.scale } else { places });
    if (whole, scale) == (room, places) || whole + scale > PRECISIONS[2] {
        known.clone()
    } else {
        decimal(whole, scale)
    }
}

/// An existing column keeps its kind, so a file that would have got another must not lose by it.
fn check_kind(column: &survey::Column, known: &ExistingColumn, options: &Options) -> Result {
    let (name, target) = (&column.name, &known.target);
    match (options.types.iter().rfind(|(given, _)| name.is(given)), &column.numbers.code) {
        (Some((_, kind)), _) if *kind != target.kind() => {
            Err(format!("--type makes {name} {kind}, and the table has it as {target}. ALTER TABLE changes a type")
                .into())
        }
        (None, Some((place, text))) if column.declared.is_none() && target.kind() == Kind::Number => Err(format!(
            "{place}, column {name}: {text} looks like a code, and the table has numbers there. \
             Make the column VARCHAR with ALTER TABLE, or use --type \"{name}=number\""
        )
        .into()),
        (None, _) if is_foreign_to(column, target.kind()) => Err(format!(
            "the file has {name} as {}, and the table as {target}. Check the order of the fields, change the type with \
             ALTER TABLE, or use --type \"{name}={}\"",
            kind_of(column),
            target.kind()
        )
        .into()),
        _ => Ok(()),
    }
}

/// Whether the column as a whole is of another kind, and does not merely have dirty values.
fn is_foreign_to(column: &survey::Column, kind: Kind) -> bool {
    let fitting = match kind {
        Kind::Text => return false,
        Kind::Number => column.numbers.count,
        Kind::Date | Kind::Timestamp => column.dates.count,
        Kind::Time => column.times,
    };
    match (kind_of(column), kind) {
        (Kind::Date | Kind::Timestamp, Kind::Date | Kind::Timestamp) => false,
        (Kind::Text, _) if column.declared.is_none() => {
            fitting == 0 && column.count >= FEWEST_OF_ANOTHER_KIND
                || kind == Kind::Number && column.numbers.currencies.len() > 1
        }
        (own, _) => own != kind,
    }
}

fn kind_of(column: &survey::Column) -> Kind {
    let is_most = |count: u64| count > 0 && (column.count - count) * DIRTY_ONE_IN <= column.count;
    let numbers = &column.numbers;
    // Whole numbers among values such as "A-17" are codes too.
    let are_codes =
        numbers.code.is_some() || column.has_other_digits && numbers.digits.iter().all(|digits| digits.scale == 0);
    match column.declared {
        Some(kind) => kind,
        None if is_most(numbers.count)
            && !are_codes
            && numbers.marks != Either(true, true)
            && numbers.currencies.len() <= 1 =>
        {
            Kind::Number
        }
        None if is_most(column.dates.count) => {
            if column.dates.has_times {
                Kind::Timestamp
            } else {
                Kind::Date
            }
        }
        None if is_most(column.times) => Kind::Time,
        None => Kind::Text,
    }
}
