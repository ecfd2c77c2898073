//! FileMaker's three XML grammars: FMPXMLRESULT, fmresultset and FMPDSORESULT.
//!
//! The root's children are read one record at a time. A DOCTYPE is skipped, and no entity but XML's own is expanded.

use std::borrow::Cow;
use std::io::BufRead;

use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use super::{Cell, Description, Layout, MOD_ID, NEXT_REPETITION, PARENT_ID, Place, RECORD_ID, Record, Sink};
use crate::import::Result;
use crate::import::values::{DateOrder, Kind};

const DEEPEST: usize = 16;
const MOST_REPETITIONS: usize = 32_000;
const MOST_FIELDS: usize = 10_000;

#[derive(Default)]
struct Element {
    name: String,
    attributes: Vec<(String, String)>,
    text: String,
    children: Vec<Element>,
}

impl Element {
    fn of(tag: &BytesStart) -> Result<Self> {
        let mut element = Self { name: tag.local_name().as_ref().to_owned(), ..Self::default() };
        for attribute in tag.attributes() {
            let attribute = attribute?;
            element.attributes.push((
                attribute.key.as_ref().to_owned(),
                attribute.normalized_value(XmlVersion::Implicit1_0)?.into_owned(),
            ));
        }
        Ok(element)
    }

    fn is(&self, name: &str) -> bool {
        self.name.eq_ignore_ascii_case(name)
    }

    /// The first of these attributes that it has, or nothing.
    fn get(&self, names: &[&str]) -> &str {
        self.attributes
            .iter()
            .find(|(own, _)| names.iter().any(|name| name.eq_ignore_ascii_case(own)))
            .map_or("", |(_, value)| value)
    }

    fn each<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Self> {
        self.children.iter().filter(move |child| child.is(name))
    }

    fn values(&self) -> Vec<&str> {
        if self.children.is_empty() {
            vec![&self.text]
        } else {
            self.each("data").map(|data| data.text.as_str()).collect()
        }
    }
}

fn cell(values: &[&str]) -> Cell {
    Cell { text: values.join(NEXT_REPETITION.encode_utf8(&mut [0; 4])), is_native: false }
}

/// A line end of the file is one character. A lone return stays apart from a line feed until the value is whole.
fn with_one_line_end(text: Cow<str>) -> Cow<str> {
    if text.contains("\r\n") { text.replace("\r\n", "\n").into() } else { text }
}

/// The errors that web publishing usually answers with.
fn meaning(code: &str) -> &'static str {
    match code {
        "401" => " (no records match the request)",
        "9" | "200" => " (the account lacks a privilege)",
        "102" => " (a field is missing)",
        "105" => " (the layout is missing)",
        "212" => " (the account or the password is wrong)",
        "802" => " (the database could not be opened)",
        "959" => " (web publishing is switched off)",
        _ => "",
    }
}

/// Where a field of the file goes: the layout, and the place in it.
type Destination = (usize, usize);

struct Document {
    root: String,
    description: Description,
    /// For each layout's portal, the main table being 0, the fields under their names in the file.
    fields: Vec<(usize, String, Destination)>,
    /// For each field of FMPXMLRESULT that is a related one, where the values of all its related records go.
    related: Vec<Option<Destination>>,
    has_ids: bool,
    records: u64,
    promised: Option<u64>,
}

pub(super) fn read(input: impl BufRead, sink: Sink) -> Result<Description> {
    let description = Description { layouts: vec![Layout::default()], ..Description::default() };
    let mut document = Document {
        root: String::new(),
        description,
        fields: Vec::new(),
        related: Vec::new(),
        has_ids: false,
        records: 0,
        promised: None,
    };
    let mut reader = Reader::from_reader(input);
    reader.config_mut().expand_empty_elements = true;
    let outcome = document.read_all(&mut reader, sink);
    outcome.map_err(|error| {
        format!("at byte {}, after {} record(s): {error}", reader.buffer_position(), document.records)
    })?;
    if document.fields.is_empty() && document.root != "FMPDSORESULT" {
        return Err("it defines no fields".into());
    }
    document.add_ids();
    if let Some(found) = document.promised.filter(|found| *found > document.records) {
        document.description.notes.push(format!(
            "It holds {} of the {found} records that were found: one page of a longer answer.",
            document.records
        ));
    }
    Ok(document.description)
}

impl Document {
    fn read_all(&mut self, reader: &mut Reader<impl BufRead>, sink: Sink) -> Result {
        // `frames` counts the root and the result set, which are never held. `open` has what is inside them.
        let (mut buffer, mut open, mut frames) = (Vec::new(), Vec::<Element>::new(), 0);
        loop {
            buffer.clear();
            let text = match reader.read_event_into(&mut buffer)? {
                Event::Start(_) if open.len() > DEEPEST => {
                    return Err("the elements are nested too deeply for an export".into());
                }
                Event::Start(_)
                    if open.last().is_some_and(|parent| parent.is("data") && self.root != "FMPDSORESULT") =>
                {
                    return Err("a value has an element inside it, which no export has".into());
                }
                Event::Start(tag) => {
                    match Element::of(&tag)? {
                        root if frames == 0 => frames = self.start(&root).map(|()| 1)?,
                        set if open.is_empty() && set.is("resultset") => {
                            (frames, self.promised) = (frames + 1, set.get(&["found", "count"]).parse().ok())
                        }
                        element => open.push(element),
                    }
                    continue;
                }
                Event::End(_) => {
                    match (open.pop(), open.last_mut()) {
                        (Some(element), Some(parent)) => parent.children.push(element),
                        (Some(element), None) => self.take(&element, sink)?,
                        (None, _) => frames -= 1,
                    }
                    continue;
                }
                Event::Eof if frames == 0 && !self.root.is_empty() => return Ok(()),
                Event::Eof => return Err("the file ends before its last element does, so it is cut off".into()),
                Event::Text(text) => with_one_line_end(text.into_inner()),
                Event::CData(text) => with_one_line_end(text.into_inner()),
                Event::GeneralRef(entity) if ["#0", "#x0"].contains(&&*entity) => "\0".into(),
                Event::GeneralRef(entity) => {
                    match (entity.resolve_char_ref()?, quick_xml::escape::resolve_xml_entity(&entity)) {
                        (Some(letter), _) => letter.to_string().into(),
                        (_, Some(text)) => text.into(),
                        _ => {
                            return Err(format!(
                                "the entity &{}; is not one of XML's own, and is not expanded",
                                &*entity
                            )
                            .into());
                        }
                    }
                }
                _ => continue,
            };
            if let Some(Element { text: own, .. }) = open.last_mut() {
                own.push_str(&text);
            }
        }
    }

    fn start(&mut self, root: &Element) -> Result {
        if !self.root.is_empty() {
            return Err("a second document follows the first".into());
        } else if !["FMPXMLRESULT", "fmresultset", "FMPDSORESULT"].iter().any(|known| root.is(known)) {
            return Err(
                format!("its root is <{}>, and not FMPXMLRESULT, fmresultset or FMPDSORESULT", root.name).into()
            );
        }
        self.root = root.name.to_uppercase();
        Ok(())
    }

    fn take(&mut self, element: &Element, sink: Sink) -> Result {
        match element.name.to_lowercase().as_str() {
            "errorcode" | "error" => match [element.get(&["code"]), element.text.trim()].concat().as_str() {
                "0" => {}
                code => {
                    return Err(
                        format!("it holds FileMaker's error {code}{} in place of records", meaning(code)).into()
                    );
                }
            },
            "database" | "datasource" => {
                let pattern = element.get(&["dateformat", "date-format"]);
                self.description.date_order = DateOrder::of_pattern(pattern);
                self.description.has_dotted_dates = pattern.contains('.');
                self.description.has_dotted_times = element.get(&["timeformat", "time-format"]).contains("m.s");
            }
            "metadata" if self.records == 0 => self.define(element, 0)?,
            "row" | "record" => {
                self.records += 1;
                self.record(element, sink)?;
            }
            _ => {}
        }
        Ok(())
    }

    /// One table may be shown in two portals, which then share a layout.
    fn portal(&mut self, table: &str) -> usize {
        let layouts = &mut self.description.layouts;
        layouts.iter().position(|layout| layout.portal.as_deref() == Some(table)).unwrap_or_else(|| {
            let mut layout = Layout { portal: Some(table.to_owned()), ..Layout::default() };
            layout.add(PARENT_ID, Some(Kind::Number), 1);
            layouts.push(layout);
            layouts.len() - 1
        })
    }

    fn add_field(&mut self, within: usize, name: &str, kind: Option<Kind>, repetitions: usize) -> Result<Destination> {
        if self.fields.len() >= MOST_FIELDS || repetitions > MOST_REPETITIONS {
            return Err("it has more fields or repetitions than FileMaker allows".into());
        }
        let related = name.split_once("::").filter(|_| self.root == "FMPXMLRESULT").map(|(table, own_name)| {
            let number = self.portal(table);
            let layout = &mut self.description.layouts[number];
            layout.is_also_in_main = true;
            layout.add(own_name, kind, repetitions.max(1));
            (number, layout.fields.len() - 1)
        });
        self.related.push(related);
        let layout = &mut self.description.layouts[within];
        let own_name = layout.portal.as_ref().and_then(|table| name.strip_prefix(table.as_str())?.strip_prefix("::"));
        layout.add(own_name.unwrap_or(name), kind, repetitions.max(1));
        let destination = (within, layout.fields.len() - 1);
        self.fields.push((within, name.to_owned(), destination));
        // Definitions have whole names, so two of one name are one field that a layout shows twice.
        for (layout, place) in related.into_iter().chain([destination]).filter(|_| kind.is_some()) {
            self.description.layouts[layout].fields[place].namesake = None;
        }
        Ok(destination)
    }

    fn find(&self, within: usize, name: &str) -> Option<Destination> {
        self.fields
            .iter()
            .find(|(own, known, _)| (*own, known.as_str()) == (within, name))
            .map(|(.., destination)| *destination)
    }

    fn define(&mut self, definitions: &Element, within: usize) -> Result {
        for definition in &definitions.children {
            let name = definition.get(&["name"]);
            if definition.is("relatedset-definition") {
                let portal = self.portal(definition.get(&["table"]));
                self.define(definition, portal)?;
            } else if definition.is("field") || definition.is("field-definition") && self.find(within, name).is_none() {
                let kind = Kind::named(definition.get(&[if definition.is("field") { "type" } else { "result" }]));
                self.add_field(within, name, kind, definition.get(&["maxrepeat", "max-repeat"]).parse().unwrap_or(1))?;
            }
        }
        Ok(())
    }

    /// The ids come after the fields, which are known by the first record at the latest.
    fn add_ids(&mut self) {
        if !std::mem::replace(&mut self.has_ids, true) {
            let has_own_ids = |layout: &&mut Layout| layout.portal.is_none() || self.root != "FMPXMLRESULT";
            for (number, layout) in
                self.description.layouts.iter_mut().enumerate().filter(|(_, layout)| has_own_ids(layout))
            {
                for (name, key) in [(RECORD_ID, "<record>"), (MOD_ID, "<mod>")] {
                    layout.add(name, Some(Kind::Number), 1);
                    self.fields.push((number, key.to_owned(), (number, layout.fields.len() - 1)));
                    layout.record_id = layout.record_id.take().or_else(|| Some(layout.fields.last()?.name.clone()));
                }
            }
        }
    }

    /// The cells of a record whose fields are named, or with none of them, only its ids.
    fn cells(&mut self, record: &Element, within: usize) -> Result<Vec<Cell>> {
        let mut values = Vec::new();
        for field in
            record.children.iter().filter(|child| self.root == "FMPDSORESULT" || child.is("field")).collect::<Vec<_>>()
        {
            let name = if self.root == "FMPDSORESULT" { &field.name } else { field.get(&["name"]) };
            // Two fields of FMPDSORESULT can have one element name, as "First Name" and "First_Name" do.
            let is_free = |place: usize| self.root != "FMPDSORESULT" || values.iter().all(|(taken, _)| *taken != place);
            let is_it = |(own, known, (_, place)): &&(usize, String, Destination)| {
                (*own, known.as_str()) == (within, name) && is_free(*place)
            };
            // Fields nearly always come in the order of their definitions.
            let destination = self
                .fields
                .get(values.len())
                .into_iter()
                .chain(&self.fields)
                .find(is_it)
                .map(|(.., destination)| *destination);
            values.push((
                destination.map_or_else(|| self.add_field(within, name, None, 1), Ok)?.1,
                cell(&field.values()),
            ));
        }
        self.add_ids();
        for (key, attribute) in [("<record>", ["recordid", "record-id"]), ("<mod>", ["modid", "mod-id"])] {
            values.extend(self.find(within, key).map(|(_, place)| (place, cell(&[record.get(&attribute)]))));
        }
        let mut cells = vec![Cell::default(); self.description.layouts[within].fields.len()];
        values.into_iter().for_each(|(place, cell)| cells[place] = cell);
        Ok(cells)
    }

    fn record(&mut self, record: &Element, sink: Sink) -> Result {
        let id = record.get(&["recordid", "record-id"]);
        let mut rows = vec![(0, self.cells(record, 0)?)];
        if self.root == "FMPXMLRESULT" {
            self.columns(record, &mut rows)?;
        }
        let mut seen = Vec::new();
        for set in record.each("relatedset") {
            let portal = self.portal(set.get(&["table"]));
            for related in set.each("record") {
                let (key, cells) = ((portal, related.get(&["record-id"])), self.cells(related, portal)?);
                // The same record in a second portal adds its fields to the first's.
                match seen.iter().position(|known| *known == key && !["", "0"].contains(&key.1)) {
                    Some(place) => rows[place + 1]
                        .1
                        .iter_mut()
                        .zip(cells)
                        .filter(|(_, new)| !new.text.is_empty())
                        .for_each(|(old, new)| *old = new),
                    None => {
                        seen.push(key);
                        rows.push((portal, cells));
                    }
                }
            }
        }
        if rows.len() > 1 && ["", "0"].contains(&id) {
            if self.description.layouts[1..].iter().any(|layout| layout.has_several || !layout.is_also_in_main) {
                return Err("a record has related rows and no record id for them to refer to".into());
            }
            rows.truncate(1);
            let note = "Records without a record id have their related fields in the main table only.".to_owned();
            if !self.description.notes.contains(&note) {
                self.description.notes.push(note);
            }
        }
        for (layout, mut cells) in rows {
            if layout > 0 {
                cells[0] = cell(&[id]);
            }
            for cell in cells.iter_mut().filter(|cell| cell.text.contains(['\r', '\u{b}'])) {
                cell.text = cell.text.replace("\r\n", "\n").replace(['\r', '\u{b}'], "\n");
            }
            sink(&self.description, Record { layout, place: Place("record", self.records), cells: &cells })?;
        }
        Ok(())
    }

    /// FMPXMLRESULT has a COL for each field, by position. A related field has the values of each related record. The
    /// main table gets the first, as a layout without a portal shows it.
    fn columns(&mut self, record: &Element, rows: &mut Vec<(usize, Vec<Cell>)>) -> Result {
        let (expected, found) = (self.related.len(), record.each("col").count());
        if expected != found {
            return Err(format!("a record has {found} columns, where {expected} are defined").into());
        }
        let layouts = &mut self.description.layouts;
        let (mut incomplete, mut related_rows) = (Vec::new(), vec![Vec::new(); layouts.len()]);
        for ((column, (_, name, (_, place))), related) in record.each("col").zip(&self.fields).zip(&self.related) {
            let values: Vec<_> = column.each("data").map(|data| data.text.as_str()).collect();
            if !column.text.trim().is_empty() {
                return Err("a COL has text outside its DATA".into());
            }
            let Some((layout, related_place)) = *related else {
                rows[0].1[*place] = cell(&values);
                continue;
            };
            let (fields, own) = (&layouts[layout].fields, &mut related_rows[layout]);
            let repetitions = fields[related_place].repetitions;
            rows[0].1[*place] = cell(&values[..values.len().min(repetitions)]);
            incomplete.extend((values.len() % repetitions > 0).then_some((layout, name)));
            own.resize_with(own.len().max(values.len().div_ceil(repetitions)), || vec![Cell::default(); fields.len()]);
            own.iter_mut().zip(values.chunks(repetitions)).for_each(|(row, values)| row[related_place] = cell(values));
        }
        if let Some((_, name)) = incomplete.iter().find(|(layout, _)| related_rows[*layout].len() > 1) {
            return Err(format!("the repetitions of {name} cannot be told apart from its related records").into());
        }
        for (layout, own) in related_rows.into_iter().enumerate() {
            layouts[layout].has_several |= own.len() > 1;
            rows.extend(own.into_iter().map(|cells| (layout, cells)));
        }
        Ok(())
    }
}
