//! From a survey to tables and their columns.

use std::collections::HashSet;

use fmgate_storage::Name;

use super::connect::{Database, ExistingColumn};
use super::conventions::Evidence;
use super::kinds::{self, kind_of};
use super::options::Options;
use super::read::{PARENT_ID, Source};
use super::survey::{self, Survey};
use super::target::{Conventions, Target};
use super::values::Kind;
use super::{Result, refresh, spellings};

/// What must be done to a column before the rows come.
#[derive(Clone, PartialEq)]
pub(super) enum Change {
    None,
    Added,
    Widened,
    /// It has no value, and so far this type and so many repetitions.
    Typed(Target, usize),
}

#[derive(Clone)]
pub(super) struct Column {
    pub name: Name,
    pub target: Target,
    pub repetitions: usize,
    pub how: Conventions,
    pub change: Change,
    /// Whether there was no value to take its type from.
    pub awaits_type: bool,
    /// The earlier column whose name it has in the file.
    pub namesake: Option<Name>,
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
    /// Whether some related values can be found only through their parent's record id.
    pub needs_record_ids: bool,
    pub notes: Vec<String>,
}

/// The table of a portal's rows.
fn child_name(parent: &str, portal: &str) -> String {
    format!("{parent}_{}", portal.replace(|letter: char| !letter.is_alphanumeric(), "_")).chars().take(100).collect()
}

fn is_child(columns: &[ExistingColumn]) -> bool {
    columns.iter().any(|column| column.name.is(PARENT_ID))
}

fn is_field_of(portal: &str, column: &Name) -> bool {
    column.as_str().split_once("::").is_some_and(|(related, _)| Name::from(related).is(portal))
}

impl Plan {
    /// `taken` has the names of the tables that the command's files become.
    pub fn make(
        name: &str,
        mut sources: Vec<Source>,
        taken: &[Name],
        database: Option<&Database>,
        options: &Options,
    ) -> Result<Self> {
        let columns_of = |name: &str| database.map_or(Ok(Vec::new()), |database| database.columns(name));
        let main = columns_of(name)?;
        check_may_touch(name, &main, options)?;
        let names: Vec<_> = main.iter().map(|column| column.name.clone()).collect();
        sources.iter_mut().try_for_each(|source| source.meet_table(&names, options))?;
        let children =
            database.filter(|_| !main.is_empty()).map_or(Ok(Vec::new()), |database| database.children(name))?;
        let of_children = children.iter().map(|child| columns_of(child)).collect::<Result<Vec<_>>>()?;
        let typed = main.iter().chain(of_children.iter().flatten()).filter(|column| column.target.kind() != Kind::Text);
        let mut survey = Survey::of(&sources, &typed.map(|column| column.name.clone()).collect::<Vec<_>>(), options)?;
        spellings::find_twins(&mut survey, &sources, options)?;

        let (mut notes, mut needs_record_ids) = (Vec::new(), false);
        for (source, file) in sources.iter().zip(&survey.descriptions) {
            let whose = if sources.len() > 1 { format!("{}: ", source.path.display()) } else { String::new() };
            notes.extend(file.notes.iter().map(|note| format!("{whose}{note}")));
        }
        notes.extend(unlike_widths(&sources));
        let (mut places, mut not_in_main) = (vec![(name.to_owned(), &survey.tables[0], main)], Vec::new());
        for table in &survey.tables[1..] {
            let portal = table.portal.as_deref().unwrap_or_default();
            let child = child_name(name, portal);
            let existing = columns_of(&child)?;
            let is_also_in_main = survey.layouts(table).all(|layout| layout.is_also_in_main);
            let has_several = survey.layouts(table).any(|layout| layout.has_several);
            let is_in_main = names.iter().any(|column| is_field_of(portal, column));
            let is_left_over = !options.refreshes() && is_also_in_main && !has_several;
            let is_anothers = !existing.is_empty() && (!is_child(&existing) || is_left_over && names.is_empty())
                || taken.iter().any(|taken| taken.is(&child))
                || places.iter().any(|(own, ..)| Name::from(own.as_str()).is(&child));
            // A table that exists keeps its shape: with the related fields in its own rows only, or in the child's only.
            if is_also_in_main && !has_several && (is_anothers || is_in_main && existing.is_empty()) {
                notes.extend(
                    is_anothers
                        .then(|| format!("The fields of {portal} are in {name} only, as {child} is another table.")),
                );
                continue;
            } else if is_anothers {
                return Err(format!(
                    "the rows of {portal} would go to {child}, which is another table. Use --table for another name"
                )
                .into());
            } else if !is_also_in_main || !is_in_main && !names.is_empty() && !existing.is_empty() {
                not_in_main.extend(is_also_in_main.then_some(portal));
                needs_record_ids = true;
            } else if has_several {
                notes.push(format!("{name} has the first related record of {portal}, and {child} has them all."));
                needs_record_ids = true;
            }
            if is_in_main && existing.is_empty() && !options.replace {
                notes.push(format!("{child} is new, and has the related rows of this file's records only."));
            }
            check_may_touch(&child, &existing, options)?;
            places.push((child, table, existing));
        }

        let mut planner = Planner { evidence: Evidence::of(&survey, &sources, options), database, options, notes };
        let mut tables = Vec::new();
        for (name, table, existing) in places {
            let is_wanted = |column: &&survey::Column| {
                table.portal.is_some() || !not_in_main.iter().any(|portal| is_field_of(portal, &column.name))
            };
            let columns = planner.columns(&name, table.columns.iter().filter(is_wanted), &existing);
            let whose =
                if let [only] = &sources[..] { only.path.display().to_string() } else { format!("table {name}") };
            tables.push(Table {
                columns: columns.map_err(|error| format!("{whose}: {error}"))?,
                name,
                record_id: survey.layouts(table).find_map(|layout| layout.record_id.clone()),
                portal: table.portal.clone(),
                exists: !existing.is_empty(),
                rows: table.rows,
            });
        }
        let (mut notes, mut told) = (planner.notes, HashSet::new());
        notes.retain(|note| told.insert(note.clone()));
        for other in
            children.iter().filter(|other| !tables.iter().any(|table| Name::from(table.name.as_str()).is(other)))
        {
            notes.push(format!("The file has no rows for {other}, which is left as it was."));
        }
        if let Some(key) =
            options.key.as_ref().filter(|key| !tables[0].columns.iter().any(|column| column.name.is(key)))
        {
            let names: Vec<_> = tables[0].columns.iter().map(|column| column.name.as_str()).collect();
            return Err(format!("--key names \"{key}\", and the columns for {name} are: {}", names.join(", ")).into());
        }
        Ok(Self { sources, tables, needs_record_ids, notes })
    }
}

/// A note, if files without names differ in their number of columns.
fn unlike_widths(sources: &[Source]) -> Option<String> {
    let mut widths = sources.iter().filter_map(|source| Some((source.path.display(), source.unnamed_width()?)));
    let (first, width) = widths.next()?;
    let (other, own) = widths.find(|(_, own)| *own != width)?;
    Some(format!(
        "{first} has {width} unnamed columns, and {other} has {own}. They are matched by position. If that is wrong, \
         import the files one by one, with --columns."
    ))
}

fn check_may_touch(name: &str, existing: &[ExistingColumn], options: &Options) -> Result {
    if existing.is_empty() || options.refreshes() || options.dry_run {
        return Ok(());
    }
    Err(format!(
        "the table {name} exists. Use --replace, --append or --key COLUMN to refresh it, or --table for another name"
    )
    .into())
}

/// Fields of one name are known by their order, which says nothing once one of them is missing.
fn check_namesakes(table: &str, columns: &[Column], existing: &[ExistingColumn]) -> Result {
    let (present, absent): (Vec<_>, Vec<_>) =
        existing.iter().partition(|known| columns.iter().any(|column| column.name == known.name));
    for later in absent {
        if let Some(first) = present.iter().map(|known| &known.name).find(|first| later.is_namesake_of(first)) {
            return Err(format!(
                "its field {first} may be {first} or {} of {table}, which had one name in an earlier file. \
                 Export both, or name the columns with --columns",
                later.name
            )
            .into());
        }
    }
    Ok(())
}

struct Planner<'a> {
    evidence: Evidence<'a>,
    database: Option<&'a Database>,
    options: &'a Options,
    notes: Vec<String>,
}

impl Planner<'_> {
    fn columns<'c>(
        &mut self,
        table: &str,
        surveyed: impl Iterator<Item = &'c survey::Column>,
        existing: &[ExistingColumn],
    ) -> Result<Vec<Column>> {
        let column = |column: &survey::Column| match existing.iter().find(|known| known.name == column.name) {
            Some(known) => self.existing_column(table, column, known),
            None => self.new_column(column),
        };
        let columns = surveyed.map(column).collect::<Result<Vec<_>>>()?;
        if existing.is_empty() {
            return Ok(columns);
        }
        if self.options.columns.is_empty() {
            check_namesakes(table, &columns, existing)?;
        }
        let list = |names: Vec<&Name>| names.into_iter().map(Name::as_str).collect::<Vec<_>>().join(", ");
        let added: Vec<_> =
            columns.iter().filter(|column| column.change == Change::Added).map(|column| &column.name).collect();
        let absent = existing.iter().map(|known| &known.name);
        let absent = list(absent.filter(|known| columns.iter().all(|column| column.name != **known)).collect());
        if added.len() == columns.len() {
            return Err(
                format!("none of its columns is one of {table}, which has {absent}. --columns names them").into()
            );
        }
        self.notes.extend((!added.is_empty()).then(|| format!("Columns that are new in {table}: {}.", list(added))));
        self.notes
            .extend((!absent.is_empty()).then(|| format!("Columns of {table} that the file does not have: {absent}.")));
        Ok(columns)
    }

    fn new_column(&mut self, column: &survey::Column) -> Result<Column> {
        self.evidence.check_not_times(column)?;
        let how = self.evidence.conventions(column, kind_of(column), &mut self.notes)?;
        self.notes.extend(kinds::close_call(column, how));
        let target = kinds::target(column, how);
        self.notes.extend(kinds::losses(column, target.kind()));
        Ok(Column {
            name: column.name.clone(),
            namesake: column.namesake.clone(),
            target,
            repetitions: column.repetitions,
            how,
            change: Change::Added,
            awaits_type: column.count == 0 && !column.is_given && matches!(column.declared, None | Some(Kind::Number)),
        })
    }

    fn existing_column(&mut self, table: &str, column: &survey::Column, known: &ExistingColumn) -> Result<Column> {
        let (name, kind, repetitions) = (&column.name, known.target.kind(), column.repetitions.max(known.repetitions));
        // Without the privilege to look, it is taken to have values.
        let is_empty =
            || self.database.is_some_and(|it| it.has_values(table, name, known.repetitions).is_ok_and(|has| !has));
        let is_unlike = kind_of(column) != kind;
        if (known.awaits_type() && column.count > 0 || column.is_given && is_unlike) && is_empty() {
            let change = Change::Typed(known.target.clone(), known.repetitions);
            let new = Column { repetitions, change, awaits_type: false, ..self.new_column(column)? };
            self.notes.extend(
                (new.target != known.target)
                    .then(|| format!("{name} was empty, and its values call for {}.", new.declared())),
            );
            return Ok(new);
        } else if known.target == Target::Text(None) && is_unlike && column.count > 0 && is_empty() {
            let own = kind_of(column);
            self.notes.push(format!("{name} is text in the table, and was empty. --type \"{name}={own}\" changes the type of an empty column."));
        }
        let how = self.evidence.conventions(column, kind, &mut self.notes)?;
        self.notes.extend(refresh::check(column, &known.target, how, self.options)?);
        self.notes.extend(kinds::losses(column, kind));
        let target = refresh::widened(&known.target, column, how);
        let is_widened = (&known.target, known.repetitions) != (&target, repetitions);
        let change = if is_widened { Change::Widened } else { Change::None };
        let new = Column { name: name.clone(), target, repetitions, how, change, awaits_type: false, namesake: None };
        if is_widened && self.options.strict {
            return Err(format!("{name} would have to become {}, which --strict does not allow", new.declared()).into());
        }
        self.notes.extend(is_widened.then(|| format!("{name} is widened to {}.", new.declared())));
        Ok(new)
    }
}
