//! A query: WITH, its body, then its order, its locks and its limit.

use std::sync::Arc;

use datafusion::logical_expr::{Expr, SortExpr};
use fmgate_storage::Name;

use super::Binder;
use super::from::apply_alias;
use super::scope::{Clause, Field, Scope, ScopeTable};
use super::select::Results;
use super::spelling::{best_named, is_spelled};
use crate::error::{Result, SqlError, SqlState};
use crate::functions::container::PLAIN_BYTES;
use crate::governor::{self, NODE};
use crate::relation::{Col, LockedTable, Node, Rel};
use crate::scalar::Scalar;
use crate::syntax::ast::{self, Ident, Locking, Query, QueryBody, SetOperator};
use crate::types::Type;

/// Queries of WITH that each read the one before twice would double the plan each time.
const MOST_REPEATED_OPERATORS: usize = 200;

/// A bound query. The first columns of `rel` are its fields, and the ROWIDs of `rows` follow.
#[derive(Debug, Clone)]
pub(crate) struct Output {
    pub rel: Rel,
    /// An untyped constant stays one here, so that a UNION or an INSERT can still give it a type.
    pub(super) fields: Vec<Field>,
    /// The stored rows that each result row is made of, or what keeps it from being stored rows.
    pub rows: Result<Vec<LockedTable>, &'static str>,
}

/// A query's body, before its order, locks and limit.
pub(super) struct Body {
    pub rel: Rel,
    pub fields: Vec<Field>,
    pub order: Vec<SortExpr>,
    /// That of a sorted subquery or arm, which holds in both dialects if there is no ORDER BY.
    pub given_order: Vec<SortExpr>,
    /// The order that FileMaker's rows come in, which breaks the ties of ORDER BY.
    pub natural_order: Vec<Scalar>,
    /// Breaks the ties that all other keys leave, in both dialects.
    pub last_resort: Vec<SortExpr>,
    /// Whether the natural order must be sorted into even without ORDER BY.
    pub sorts_naturally: bool,
    /// The items of FROM, or what keeps the result rows from being their rows.
    pub tables: Result<Scope, &'static str>,
}

impl Body {
    /// `reason` is what keeps its rows from being stored rows.
    pub(super) fn unordered(rel: Rel, fields: Vec<Field>, reason: &'static str) -> Self {
        let (order, given_order, natural_order, last_resort) = Default::default();
        Self {
            rel,
            fields,
            order,
            given_order,
            natural_order,
            last_resort,
            sorts_naturally: false,
            tables: Err(reason),
        }
    }
}

/// How the order of a set operation's rows shows.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Shown {
    /// They go to the client.
    Whole,
    /// A limit picks some of them.
    InPart,
}

/// A name of WITH.
pub(super) struct CommonTable {
    name: Name,
    output: Output,
    /// What the uses after the first read, if the query is too large to plan for each.
    spooled: Option<Rel>,
    uses: usize,
}

impl Output {
    /// With the first repetition of each field.
    pub(super) fn of(
        binder: &Binder,
        rel: &Rel,
        mut fields: Vec<Field>,
        rows: Result<Vec<LockedTable>, &'static str>,
    ) -> Self {
        fields.iter_mut().for_each(|field| field.further = None);
        Self::with_repetitions(binder, rel, fields, rows)
    }

    /// With the further repetitions too, as the last columns, unless grouping has left them behind.
    fn with_repetitions(
        binder: &Binder,
        rel: &Rel,
        mut fields: Vec<Field>,
        rows: Result<Vec<LockedTable>, &'static str>,
    ) -> Self {
        let (mut computed, mut lists) = (Vec::new(), Vec::new());
        for field in &mut fields {
            let is_untyped = field.value.ty == Type::Unknown;
            let column = binder.names.column(field.name.as_str(), if is_untyped { Type::Text } else { field.value.ty });
            computed.push((
                column.clone(),
                if is_untyped { Scalar::null(Type::Text).expr } else { field.value.expr.clone() },
            ));
            let value = if is_untyped { field.value.clone() } else { column.scalar().at(field.value.at) };
            let is_there = |list: &Scalar| list.expr.column_refs().iter().all(|column| rel.has(&column.name));
            let further = field.further.take().filter(is_there).map(|list| {
                let column = binder.names.column(field.name.as_str(), list.ty);
                lists.push((column.clone(), list.expr));
                column.scalar()
            });
            *field = Field { origin: field.origin, further, ..Field::new(field.name.clone(), value) };
        }
        computed.extend(rows.iter().flatten().map(|table| table.row_id.kept()).chain(lists));
        Self { rel: rel.project(computed), fields, rows }
    }

    pub(super) fn into_table(self, name: Option<Name>) -> (Rel, ScopeTable) {
        (
            self.rel,
            ScopeTable {
                name,
                stored_name: None,
                fields: self.fields,
                hidden: Vec::new(),
                rows: self.rows,
                key: Vec::new(),
            },
        )
    }

    /// The name, type and origin of each field.
    pub fn columns(&self) -> Vec<crate::OutputColumn> {
        let describe = |field: &Field| crate::OutputColumn {
            name: field.name.to_string(),
            ty: field.value.ty,
            origin: field.origin,
        };
        self.fields.iter().map(describe).collect()
    }

    pub fn values(&self) -> Vec<Scalar> {
        self.fields.iter().map(|field| field.value.clone()).collect()
    }
}

impl Binder<'_> {
    /// `is_outermost` is whether its rows go to the client, in an order that matters.
    pub(crate) fn query(&mut self, query: &Query, is_outermost: bool) -> Result<Output> {
        self.with_common_tables(&query.with, |binder| {
            let is_limited = query.limit.is_some() || query.offset.is_some();
            let mut body = match &query.body {
                QueryBody::Select(select) => {
                    binder.within(Scope::default(), |binder| binder.select(select, &query.order_by, is_limited))?.0
                }
                other => binder.sorted_by_fields(other, query, is_outermost, is_limited)?,
            };
            let is_ordered = !body.order.is_empty();
            let ties = body.order.clone();
            // Counting the rows for PERCENT takes them from all threads at once.
            body.sorts_naturally |= query.limit.as_ref().is_some_and(|limit| limit.percent);
            if is_outermost || is_limited {
                body.order = binder.whole_order(&body)?;
            } else if is_ordered {
                body.order.append(&mut body.last_resort);
            }
            let locked = binder.locked_tables(&query.locking, &body.tables)?;
            let rel = binder.sort_lock_and_limit(&body.rel, body.order, &ties, locked, query)?;
            // A subquery locks its rows once, also if the statement around it has to look at a row again.
            let rel = if is_outermost || query.locking.is_empty() { rel } else { rel.repeatable() };
            let rows = match &body.tables {
                Ok(_) if !is_outermost && (is_ordered || is_limited) => Err("a subquery that has ORDER BY or a limit"),
                Ok(scope) if is_outermost => {
                    Ok(scope.tables.iter().filter_map(|table| table.rows.clone().ok()).flatten().collect())
                }
                Ok(scope) => scope.stored_rows(),
                Err(reason) => Err(*reason),
            };
            Ok(Output::with_repetitions(binder, &rel.checked()?, body.fields, rows))
        })
    }

    /// What a body must be sorted by where its order shows.
    fn whole_order(&self, body: &Body) -> Result<Vec<SortExpr>> {
        let mut order = if body.order.is_empty() { &body.given_order } else { &body.order }.clone();
        if self.is_filemaker_session() && (!body.order.is_empty() || order.is_empty() && body.sorts_naturally) {
            order.extend(self.natural_keys(&body.natural_order)?);
        }
        if !order.is_empty() {
            order.extend_from_slice(&body.last_resort);
        }
        Ok(order)
    }

    /// FileMaker's order of rows that nothing else sorts.
    pub(super) fn natural_keys(&self, values: &[Scalar]) -> Result<Vec<SortExpr>> {
        let is_key = |key: &&Scalar| !matches!(key.ty, Type::Array(_) | Type::Container) && key.value().is_none();
        values.iter().filter(is_key).map(|key| Ok(self.comparable(key.clone())?.sort(true, true))).collect()
    }

    pub(super) fn query_body(&mut self, body: &QueryBody) -> Result<Output> {
        self.arm(body, None)
    }

    /// An arm of a set operation, which ends in a sort if it has an order that shows.
    pub(super) fn arm(&mut self, body: &QueryBody, shown: Option<Shown>) -> Result<Output> {
        let body = match body {
            QueryBody::Nested(query) => return self.query(query, shown.is_some() && query.locking.is_empty()),
            QueryBody::Values(rows) => return self.values(rows),
            QueryBody::SetOperation { .. } => self.set_operation(body, shown)?,
            QueryBody::Select(select) => {
                self.within(Scope::default(), |binder| binder.select(select, &[], shown == Some(Shown::InPart)))?.0
            }
        };
        let rel = body.rel.sort(shown.map_or(Ok(Vec::new()), |_| self.whole_order(&body))?);
        Ok(Output::of(self, &rel, body.fields, body.tables.and_then(|scope| scope.stored_rows())))
    }

    /// A body that is not a SELECT, whose ORDER BY sees only the result's columns.
    fn sorted_by_fields(
        &mut self,
        body: &QueryBody,
        query: &Query,
        is_outermost: bool,
        is_limited: bool,
    ) -> Result<Body> {
        let unordered = |binder: &mut Self, output: Output| {
            let output = if query.order_by.is_empty() { output } else { binder.settle_output(output)? };
            let reason = output.rows.err().unwrap_or("a query in parentheses");
            Result::<_>::Ok(Body::unordered(output.rel, output.fields, reason))
        };
        let shown = if is_limited { Some(Shown::InPart) } else { is_outermost.then_some(Shown::Whole) };
        let body = match body {
            QueryBody::Nested(inner) => self.query(inner, is_outermost).and_then(|output| unordered(self, output))?,
            QueryBody::SetOperation { .. } => {
                self.set_operation(body, shown.filter(|_| self.is_filemaker_session() || query.order_by.is_empty()))?
            }
            _ => self.query_body(body).and_then(|output| unordered(self, output))?,
        };
        let fields = &body.fields;
        let (rel, table) = Output { rel: body.rel, fields: fields.clone(), rows: Err("a UNION") }.into_table(None);
        let ((rel, order), _) = self.within(Scope::of(table), |binder| {
            binder.level().clause = Clause::Rows("the ORDER BY of a UNION");
            let key = |key: &ast::SortKey| {
                binder
                    .result_key(&key.expr, &Results { fields, ..Default::default() }, "ORDER BY")
                    .and_then(|value| binder.sort_expr(value, key))
            };
            let order = query.order_by.iter().map(key).collect::<Result<Vec<_>>>()?;
            Ok((binder.with_subqueries(&rel)?, order))
        })?;
        Ok(Body { rel, order, ..body })
    }

    /// Gives untyped constants the type text.
    pub(crate) fn settle_output(&mut self, output: Output) -> Result<Output> {
        self.convert_output(output, |ty| (ty == Type::Unknown).then_some(Type::Text))
    }

    /// A result as a client gets it: a container is its file or JPEG data, and a `regclass` is its name.
    pub(crate) fn for_client(&mut self, output: Output) -> Result<Output> {
        let output = self.settle_output(output)?;
        self.convert_output(output, |ty| match ty {
            Type::Container => Some(Type::Bytea),
            Type::Array(element) if element.ty().is_reg() => Type::Text.array(),
            _ => ty.is_reg().then_some(Type::Text),
        })
    }

    fn convert_output(&mut self, mut output: Output, new_type: fn(Type) -> Option<Type>) -> Result<Output> {
        if output.fields.iter().all(|field| new_type(field.value.ty).is_none()) {
            return Ok(output);
        }
        for field in &mut output.fields {
            field.value = match (field.value.clone(), new_type(field.value.ty)) {
                (value @ Scalar { ty: Type::Container, .. }, Some(to)) => PLAIN_BYTES.call([value], to, &self.locale),
                (value, to) => self.coerce(value, to.unwrap_or(field.value.ty))?,
            };
        }
        Ok(Output::with_repetitions(self, &output.rel, output.fields, output.rows))
    }

    /// The tables that FOR UPDATE locks rows of. OF names columns in FileMaker and tables in PostgreSQL.
    fn locked_tables(&mut self, clauses: &[Locking], tables: &Result<Scope, &'static str>) -> Result<Vec<LockedTable>> {
        let mut locked: Vec<LockedTable> = Vec::new();
        for clause in clauses {
            let refuse = |reason| {
                let error = SqlState::FeatureNotSupported.error(format!("FOR UPDATE is not allowed with {reason}"));
                error.hint("Each row of the result must be a stored row.").fm(8307).at(clause.at)
            };
            let scope = tables.as_ref().map_err(|reason| refuse(*reason))?;
            let named = clause.of.iter().map(|path| self.table_of(path, scope)).collect::<Result<Vec<_>>>()?;
            for table in if named.is_empty() { scope.tables.iter().collect() } else { named } {
                for rows in table.rows.as_ref().map_err(|reason| refuse(*reason))? {
                    locked.retain(|earlier| earlier.scan != rows.scan);
                    locked.push(LockedTable { wait: clause.wait, ..rows.clone() });
                    self.footprint.locks.insert(rows.table);
                    self.need(self.snapshot.table(rows.table)?.schema(), fmgate_storage::Privilege::Update);
                }
            }
        }
        Ok(locked)
    }

    fn table_of<'s>(&self, path: &ast::Path, scope: &'s Scope) -> Result<&'s ScopeTable> {
        let has_column = |table: &&ScopeTable| {
            path.qualifiers.last().is_none_or(|name| table.name.as_ref() == Some(&name.name))
                && table.fields.iter().any(|field| field.name == path.last.name)
        };
        if path.qualifiers.is_empty() && scope.table(&path.last.name).is_none() {
            scope.unqualified(&path.last)?;
        }
        let (by_column, by_name) = (scope.tables.iter().find(has_column), scope.table(&path.last.name));
        let found = if self.is_filemaker() { by_column.or(by_name) } else { by_name.or(by_column) };
        found.ok_or_else(|| match self.is_filemaker() {
            true => SqlState::UndefinedColumn
                .error(format!("column \"{path}\" in FOR UPDATE OF does not exist"))
                .fql(7)
                .at(path.at()),
            false => SqlState::UndefinedTable
                .error(format!("relation \"{path}\" in FOR UPDATE clause not found in FROM clause"))
                .at(path.at()),
        })
    }

    pub(super) fn with_common_tables<T>(
        &mut self,
        with: &[ast::CommonTable],
        bind: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let outer = self.common_tables.len();
        for table in with {
            governor::spend(NODE * self.common_tables.len())?;
            let name = &table.alias.name;
            if self.common_tables[outer..].iter().any(|known| is_spelled(&known.name, &name.name)) {
                return Err(SqlState::DuplicateAlias
                    .error(format!("WITH query name \"{}\" specified more than once", name.name))
                    .at(name.at));
            }
            let output = match self.recursive_query(table)? {
                Some(output) => output,
                None => self.query(&table.query, false).and_then(|output| self.settle_output(output))?,
            };
            self.define_common_table(table, output)?;
        }
        let bound = bind(self);
        self.common_tables.truncate(outer);
        bound
    }

    fn define_common_table(&mut self, table: &ast::CommonTable, output: Output) -> Result<()> {
        let (rel, mut named) = output.into_table(None);
        apply_alias(&mut named, Some(&table.alias))?;
        let output = Output { rel: rel.repeatable(), fields: named.fields, rows: Err("a WITH query") };
        let spooled = (output.rel.size.operators > MOST_REPEATED_OPERATORS).then(|| output.rel.spooled());
        self.common_tables.push(CommonTable { name: table.alias.name.name.clone(), output, spooled, uses: 0 });
        Ok(())
    }

    /// One use of a WITH name, with columns of its own.
    ///
    /// `stored` is the name of the table or view that it would hide.
    pub(super) fn common_table(&mut self, name: &Ident, stored: Option<&Name>) -> Result<Option<(Rel, ScopeTable)>> {
        let named = self.common_tables.iter().enumerate();
        let found = best_named(named, |(_, table)| Some(&table.name), &name.name).pop();
        let hides =
            |table: &CommonTable| !name.quoted || stored.is_none_or(|stored| !self.prefers(name, stored, &table.name));
        let Some((place, _)) = found.filter(|(_, table)| hides(table)) else { return Ok(None) };
        let table = &mut self.common_tables[place];
        table.uses += 1;
        if table.uses > 1 && matches!(table.output.rel.node, Node::WorkTable(_)) {
            let message = format!("recursive reference to query \"{}\" must not appear more than once", name.name);
            return Err(SqlState::InvalidRecursion.error(message).at(name.at));
        }
        let Output { rel, fields, rows } = table.output.clone();
        let rel = table.spooled.clone().filter(|_| table.uses > 1).unwrap_or(rel);
        Ok(Some(Output::with_repetitions(self, &rel, fields, rows).into_table(Some(name.name.clone()))))
    }

    /// `first UNION step`, if the step reads the name that is being defined.
    fn recursive_query(&mut self, table: &ast::CommonTable) -> Result<Option<Output>> {
        let QueryBody::SetOperation { operator: SetOperator::Union, all, left, right, at } = &table.query.body else {
            return Ok(None);
        };
        if !table.recursive {
            return Ok(None);
        }
        self.with_common_tables(&table.query.with, |binder| {
            let mut first = binder.query_body(left).and_then(|first| binder.settle_output(first))?;
            // FileMaker's arithmetic widens a number at each step, so the columns start wide.
            for field in &mut first.fields {
                let wide = match field.value.ty {
                    Type::Decimal(decimal) => Type::Decimal(decimal.union(crate::DecimalType::WIDE)),
                    ty if ty.is_integer() && binder.is_filemaker() => Type::Int8,
                    ty if ty.is_text() => ty.without_length(),
                    ty => ty,
                };
                field.value = binder.coerce(field.value.clone(), wide)?;
            }
            let first = Output::of(binder, &first.rel, first.fields, Err("a recursive query"));
            let (name, columns): (Arc<str>, Vec<Col>) =
                (format!("work {}", binder.names.number()).into(), first.rel.columns.clone());
            let work_table = Rel::new(Node::WorkTable(Arc::clone(&name)), columns.clone());
            binder.define_common_table(table, Output { rel: work_table, ..first.clone() })?;
            let step = binder.query_body(right)?;
            if binder.common_tables.last().is_some_and(|own| own.uses == 0) {
                return Ok(None);
            } else if !table.query.order_by.is_empty() || table.query.limit.is_some() || table.query.offset.is_some() {
                return Err(SqlError::unsupported("ORDER BY or a limit in a recursive query").at(*at));
            }
            super::set_operation::check_widths(&first, &step, "UNION").map_err(|error| error.at(*at))?;
            let mut computed: Vec<(Col, Expr)> = Vec::new();
            for (column, value) in columns.iter().zip(step.values()) {
                let common = binder.common_type(column.ty, value.ty);
                if common
                    .is_none_or(|common| common.arrow() != column.ty.arrow() && !matches!(column.ty, Type::Decimal(_)))
                {
                    let message = format!(
                        "a column of the recursive query starts as {} and continues as {}",
                        column.ty, value.ty
                    );
                    return Err(SqlState::DatatypeMismatch
                        .error(message)
                        .hint("Cast the first query's column.")
                        .at(value.at));
                }
                computed.push((column.clone(), binder.coerce(value, column.ty)?.expr));
            }
            let node = Node::Recursive { name, first: first.rel, step: step.rel.project(computed), distinct: !all };
            Ok(Some(Output { rel: Rel::new(node, columns), ..first }))
        })
    }
}
