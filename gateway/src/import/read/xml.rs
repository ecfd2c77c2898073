//! FileMaker's three XML grammars: FMPXMLRESULT, fmresultset and FMPDSORESULT.
//!
//! The root's children are read one record at a time. A DOCTYPE is skipped, and no entity but XML's own is expanded.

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

/// Where a field of the file goes: the layout, and the place in it.
type Destination = (usize, usize);

struct Document<'a> {
    root: String,
    portals: &'a [String],
    description: Description,
    /// For each layout's portal, the main table being 0, the fields under their names in the file.
    fields: Vec<(usize, String, Destination)>,
    has_ids: bool,
    records: u64,
    promised: Option<u64>,
}

pub(super) fn read(input: impl BufRead, portals: &[String], sink: Sink) -> Result<Description> {
    let description = Description { layouts: vec![Layout::default()], ..Description::default() };
    let mut document = Document {
        root: String::new(),
        portals,
        description,
        fields: Vec::new(),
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

impl Document<'_> {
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
                Event::Text(text) => text.xml10_content(),
                Event::CData(text) => text.xml10_content(),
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
                // A return can also be written as a character reference, or as FileMaker's vertical tab.
                if text != "\n" || !own.ends_with('\r') {
                    own.push_str(&text);
                }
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
                code => return Err(format!("it holds FileMaker's error {code} in place of records").into()),
            },
            "database" | "datasource" => {
                let pattern = element.get(&["dateformat", "date-format"]);
                self.description.date_order = DateOrder::of_pattern(pattern);
                self.description.has_dotted_dates = pattern.contains('.');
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
        let related = name
            .split_once("::")
            .filter(|(table, _)| self.portals.iter().any(|portal| portal == table) && self.root == "FMPXMLRESULT");
        let number = related.map_or(within, |(table, _)| self.portal(table));
        let layout = &mut self.description.layouts[number];
        let own_name = layout.portal.as_ref().and_then(|table| name.strip_prefix(table.as_str())?.strip_prefix("::"));
        layout.add(own_name.unwrap_or(name), kind, repetitions.max(1));
        self.fields.push((within, name.to_owned(), (number, layout.fields.len() - 1)));
        Ok((number, layout.fields.len() - 1))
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
            return Err("a record has related rows and no record id for them to refer to".into());
        }
        for (layout, mut cells) in rows {
            if layout > 0 {
                cells[0] = cell(&[id]);
            }
            for cell in cells.iter_mut().filter(|cell| cell.text.contains(['\r', '\u{b}'])) {
                cell.text = cell.text.replace(['\r', '\u{b}'], "\n");
            }
            sink(&self.description, Record { layout, place: Place("record", self.records), cells: &cells })?;
        }
        Ok(())
    }

    /// FMPXMLRESULT has a COL for each field, by position. A related field has the values of each related record.
    fn columns(&self, record: &Element, rows: &mut Vec<(usize, Vec<Cell>)>) -> Result {
        let (expected, found) = (self.fields.len() - 2, record.each("col").count());
        if expected != found {
            return Err(format!("a record has {found} columns, where {expected} are defined").into());
        }
        let mut incomplete = Vec::new();
        for (column, (_, name, (layout, place))) in record.each("col").zip(&self.fields) {
            let (values, fields) = (
                column.each("data").map(|data| data.text.as_str()).collect::<Vec<_>>(),
                &self.description.layouts[*layout].fields,
            );
            if !column.text.trim().is_empty() {
                return Err("a COL has text outside its DATA".into());
            } else if *layout == 0 {
                rows[0].1[*place] = cell(&values);
                continue;
            }
            incomplete.extend((values.len() % fields[*place].repetitions > 0).then_some((*layout, name)));
            for (number, values) in values.chunks(fields[*place].repetitions).enumerate() {
                let known = (0..rows.len()).filter(|row| rows[*row].0 == *layout).nth(number);
                let row = known.unwrap_or(rows.len());
                rows.extend(known.is_none().then(|| (*layout, vec![Cell::default(); fields.len()])));
                rows[row].1[*place] = cell(values);
            }
        }
        match incomplete.iter().find(|(layout, _)| rows.iter().filter(|(own, _)| own == layout).count() > 1) {
            Some((_, name)) => {
                Err(format!("the repetitions of {name} cannot be told apart from its related records").into())
            }
            None => Ok(()),
        }
    }
}
