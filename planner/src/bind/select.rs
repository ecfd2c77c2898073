//! SELECT, in the order in which SQL evaluates it.

use datafusion::common::tree_node::TreeNode;
use datafusion::logical_expr::SortExpr;
use fmgate_storage::Name;

use super::Binder;
use super::query::Body;
use super::scope::{Clause, Field, ScopeTable};
use super::spelling::{best_named, spells_only};
use crate::aggregate::gather;
use crate::error::{Result, SqlState};
use crate::operators::window::Function;
use crate::relation::{Computed, Node, Rel, Window};
use crate::scalar::Scalar;
use crate::syntax::ast::{self, ExprKind, Select, SelectItem, SortKey, SubqueryUse};
use crate::types::Type;

/// A wire message counts its columns in 16 bits.
const MAX_COLUMNS: usize = i16::MAX as usize;
/// FileMaker's joins come in ROWID order. Beyond this many stored rows, only a limited result is worth that sort.
const NATURAL_JOIN_ORDER_ROWS: u64 = 100_000;

/// An item of the select list, with `*` spelled out.
#[expect(clippy::large_enum_variant, reason = "an item lives only until it is bound")]
pub(super) enum Item<'e> {
    Bound(Field),
    Unbound(&'e ast::Expr, Option<&'e ast::Ident>),
}

/// The place of the item that is the same subquery as a key.
pub(super) fn same_subquery(items: &[Item], key: &ast::Expr) -> Option<usize> {
    items.iter().position(|item| matches!(item, Item::Unbound(expr, _) if expr.is_same_subquery(key)))
}

/// The result columns, as ORDER BY sees them.
#[derive(Default)]
pub(super) struct Results<'a> {
    pub fields: &'a [Field],
    /// Those that are found only by position.
    pub unnamed: &'a [bool],
    /// After grouping or DISTINCT, the values of the input that are left to sort by.
    pub sortable: Option<Vec<&'a Scalar>>,
}

/// The label of an item without an alias, by PostgreSQL's rules.
pub(super) fn label(expr: &ast::Expr) -> Name {
    fn own_name(expr: &ast::Expr) -> Option<Name> {
        match &expr.kind {
            ExprKind::Column(path) => Some(path.last.name.clone()),
            ExprKind::Part(_, name) => Some(name.name.clone()),
            ExprKind::Subscript(inner, _) | ExprKind::Cast { value: inner, .. } => own_name(inner),
            ExprKind::Case { otherwise, .. } => own_name(otherwise.as_ref()?),
            ExprKind::Call(call) => Some(match call.name.as_str() {
                "trim" => "btrim".into(),
                "trim leading" => "ltrim".into(),
                "trim trailing" => "rtrim".into(),
                name => name.into(),
            }),
            ExprKind::Array(_) | ExprKind::Subquery(SubqueryUse::Array, _) => Some("array".into()),
            ExprKind::Subquery(SubqueryUse::Exists, _) => Some("exists".into()),
            ExprKind::Subquery(SubqueryUse::Scalar, query) => match &query.body {
                ast::QueryBody::Select(select) if let SelectItem::Expr { expr, alias } = &select.items[0] => {
                    alias.as_ref().map(|alias| alias.name.clone()).or_else(|| own_name(expr))
                }
                _ => None,
            },
            _ => None,
        }
    }
    own_name(expr).unwrap_or_else(|| match &expr.kind {
        ExprKind::Cast { to, .. } | ExprKind::Typed(to, _) => to.element().catalog_name().into(),
        ExprKind::Interval { .. } => "interval".into(),
        ExprKind::Case { .. } => "case".into(),
        _ => "?column?".into(),
    })
}

/// Whether an item is labelled as a column that it is not. To FileMaker, that name in ORDER BY is still the column.
///
/// `is_plain` is whether the rows are neither grouped nor distinct, so that any column can be sorted by.
fn borrows_label(item: &Item, is_plain: bool) -> bool {
    fn reads_column(expr: &ast::Expr) -> bool {
        match &expr.kind {
            ExprKind::Column(_) | ExprKind::Subscript(..) => true,
            ExprKind::Cast { value: inner, postgres_syntax: false, .. }
            | ExprKind::Case { otherwise: Some(inner), .. } => reads_column(inner),
            _ => false,
        }
    }
    match item {
        Item::Unbound(ast::Expr { kind: ExprKind::Subscript(value, _), .. }, None) => reads_column(value),
        Item::Unbound(expr, None) => is_plain && !matches!(expr.kind, ExprKind::Column(_)) && reads_column(expr),
        _ => false,
    }
}

/// The place in the select list that `ORDER BY 2` or `GROUP BY 2` means.
pub(super) fn position_of(expr: &ast::Expr, count: usize, clause: &str) -> Result<Option<usize>> {
    let ExprKind::Number(digits) = &expr.kind else { return Ok(None) };
    let missing = || {
        SqlState::InvalidColumnReference
            .error(format!("{clause} position {digits} is not in select list"))
            .fql(12)
            .at(expr.at)
    };
    digits
        .parse()
        .ok()
        .filter(|position| (1..=count).contains(position))
        .map(|position| Some(position - 1))
        .ok_or_else(missing)
}

impl Binder<'_> {
    pub(super) fn select(&mut self, select: &Select, order_by: &[SortKey], is_limited: bool) -> Result<Body> {
        let from = self.join_all(None, &select.from)?;
        // As in PostgreSQL, what depends on the order of rows gets that of a sorted subquery in FROM.
        let (mut rel, mut given_order) = from.with_sort_keys(&self.names).unwrap_or((from, Vec::new()));
        if let Some(filter) = &select.filter {
            rel = self.restrict(&rel, filter, "WHERE")?;
        }
        self.level().named_windows.clone_from(&select.windows);
        let mut items = self.spell_out(&select.items)?;
        let is_plain = select.group_by.is_empty() && select.distinct_on.is_none();
        let borrows: Vec<_> = items.iter().map(|item| self.is_filemaker() && borrows_label(item, is_plain)).collect();
        let distinct_on = select.distinct_on.as_deref().unwrap_or_default();
        let sorted = order_by.iter().map(|key| (&key.expr, "ORDER BY"));
        let sorted = sorted.chain(distinct_on.iter().map(|key| (key, "DISTINCT ON")));
        let sorted: Vec<_> = sorted.map(|(key, clause)| (key, clause, same_subquery(&items, key))).collect();
        let keys = self.group_keys(&select.group_by, &mut items)?;

        self.level().clause = Clause::Result;
        let mut fields = items.into_iter().map(|item| self.item(item)).collect::<Result<Vec<_>>>()?;
        let having = select
            .having
            .as_ref()
            .map(|having| self.in_clause(Clause::Having, |binder| binder.predicate(having, "HAVING")));
        let mut having = having.transpose()?;
        let is_distinct = select.distinct_on.as_ref().is_some_and(Vec::is_empty);
        if is_distinct || !order_by.is_empty() {
            for field in &mut fields {
                field.value = self.settle(field.value.clone())?;
            }
        }
        let is_grouped = !keys.is_empty() || having.is_some() || !self.level().aggregates.is_empty();
        let values: Vec<_> = fields.iter().map(|field| &field.value).collect();
        let sortable = if is_distinct { Some(values) } else { is_grouped.then(|| keys.iter().collect()) };
        let results = Results { fields: &fields, unnamed: &borrows, sortable };
        let sorted = sorted.into_iter().map(|(key, clause, item)| match item {
            Some(item) => self.settle(fields[item].value.clone()),
            None => self.result_key(key, &results, clause),
        });
        let mut sorted = sorted.collect::<Result<Vec<_>>>()?;

        rel = self.with_subqueries(&rel)?;
        let mut tables = Ok(self.level().scope.clone());
        let row_ids = self.level().scope.tables.iter().map(ScopeTable::row_ids).collect::<Option<Vec<_>>>();
        let (mut natural_order, mut sorts_naturally) = (row_ids.unwrap_or_default().concat(), true);
        let mut input_order = given_order.clone();
        if given_order.is_empty() && self.is_filemaker_session() {
            input_order = natural_order.iter().map(|id| id.expr.clone().sort(true, true)).collect();
        }
        if !keys.is_empty() || having.is_some() || !self.level().aggregates.is_empty() {
            self.level().aggregates.iter_mut().for_each(|(_, function)| gather::break_ties(function, &input_order));
            (given_order, input_order) = Default::default();
            let values =
                fields.iter_mut().map(|field| &mut field.value).chain(&mut sorted).map(|value| &mut value.expr);
            (rel, natural_order) = self.group(&rel, &keys, values.chain(&mut having).collect())?;
            if self.is_filemaker_session() {
                input_order = self.natural_keys(&natural_order)?;
            }
            tables = Err(if keys.is_empty() { "aggregate functions" } else { "GROUP BY" });
        }
        let applies = std::mem::take(&mut self.level().result_applies);
        rel = self.apply_all(&rel, applies)?;
        rel = having.map_or(rel.clone(), |having| rel.filter(having));
        if let Ok(scope) = &tables {
            let is_worth_it = is_limited || scope.tables.len() == 1 || self.footprint.rows <= NATURAL_JOIN_ORDER_ROWS;
            sorts_naturally = is_worth_it
                && (rel.contains(|node| matches!(node, Node::Join { .. })) || !self.level().windows.is_empty());
        }
        let mut windows = std::mem::take(&mut self.level().windows);
        windows.sort_by_key(Window::key_count);
        for window in windows {
            // PostgreSQL's rows come in a window's order, and queries that it alone can run rely on that.
            if window.key_count() > 0 {
                (given_order, sorts_naturally) = (Vec::new(), false);
            }
            (rel, tables) = (rel.window(Window { ties: input_order.clone(), ..window }), Err("window functions"));
        }
        let elements: Vec<_> = self.level().expansions.iter().map(|(column, _)| column.expr()).collect();
        let has_element = |value: &Scalar| value.expr.exists(|part| Ok(elements.contains(part))).unwrap_or(true);
        // As in PostgreSQL, a sorted DISTINCT ON chooses among whole rows, unless one of its keys is an element.
        let expands_last = !distinct_on.is_empty() && !order_by.is_empty() && !sorted.iter().any(has_element);
        let mut last_resort = Vec::new();
        if !elements.is_empty() {
            (tables, sorts_naturally) = (Err("set-returning functions"), false);
        }
        if !expands_last {
            (rel, last_resort) = self.expand_in_order(rel);
        }

        // Each value is computed once, so a sort key and the item that it names cannot differ.
        let mut computed = Computed::new();
        let given: Vec<_> = fields.iter().map(|field| field.value.expr.clone()).collect();
        for field in fields.iter_mut().filter(|field| field.value.ty != Type::Unknown) {
            if !(expands_last && has_element(&field.value)) {
                field.value.expr = self.as_column(&field.value, &rel, &mut computed).expr();
            }
        }
        for key in &mut sorted {
            key.expr = match given.iter().position(|item| *item == key.expr) {
                Some(place) => fields[place].value.expr.clone(),
                None if is_distinct => {
                    let message = "for SELECT DISTINCT, ORDER BY expressions must appear in select list";
                    return Err(SqlState::InvalidColumnReference.error(message).at(key.at));
                }
                None => self.as_column(key, &rel, &mut computed).expr(),
            };
        }
        rel = rel.extend(computed);
        let distinct_keys = sorted.split_off(order_by.len());
        let order = sorted
            .into_iter()
            .zip(order_by)
            .map(|(value, key)| self.sort_expr(value, key))
            .collect::<Result<Vec<_>>>()?;
        if select.distinct_on.is_some() {
            given_order.clear();
            input_order.append(&mut last_resort);
        }
        if is_distinct {
            natural_order = fields.iter().map(|field| field.value.clone()).collect();
            (rel, tables, sorts_naturally) =
                (self.distinct_rows(&rel, &natural_order, Vec::new())?, Err("DISTINCT"), true);
        } else if !distinct_keys.is_empty() {
            (rel, tables) = (self.first_of_each(&rel, distinct_keys, &order, input_order)?, Err("DISTINCT"));
        }
        if expands_last {
            (rel, last_resort) = self.expand_in_order(rel);
        }
        Ok(Body { rel, fields, order, given_order, natural_order, last_resort, sorts_naturally, tables })
    }

    /// Also gives the key that keeps the elements of one row together and in their order, wherever it is sorted to.
    fn expand_in_order(&mut self, rel: Rel) -> (Rel, Vec<SortExpr>) {
        if self.level().expansions.is_empty() {
            return (rel, Vec::new());
        }
        let (expanded, place) = self.expand(rel).numbered(&self.names);
        (expanded, vec![place.expr().sort(true, true)])
    }

    pub(super) fn spell_out<'e>(&mut self, items: &'e [SelectItem]) -> Result<Vec<Item<'e>>> {
        let mut all = Vec::new();
        for item in items {
            let (of, at) = match item {
                SelectItem::Everything { of, at } => (of, *at),
                SelectItem::Expr { expr, alias } => {
                    all.push(Item::Unbound(expr, alias.as_ref()));
                    continue;
                }
            };
            let innermost = self.levels.len() - 1;
            let (depth, fields) = match of {
                None if self.level().scope.tables.is_empty() => {
                    return Err(SqlState::SyntaxError
                        .error("SELECT * with no tables specified is not valid")
                        .fql(1)
                        .at(at));
                }
                None => (innermost, self.level().scope.fields.clone()),
                Some(name) => {
                    let table =
                        |depth: usize| Some((depth, self.levels[depth].scope.table(&name.name)?.fields.clone()));
                    (0..=innermost).rev().find_map(table).ok_or_else(|| self.missing_table(name))?
                }
            };
            for mut field in fields {
                self.note_use(depth, &field, field.name.as_str(), at);
                field.value.at = at;
                all.push(Item::Bound(field));
            }
            if all.len() > MAX_COLUMNS {
                break;
            }
        }
        if all.len() > MAX_COLUMNS {
            return Err(SqlState::TooManyColumns.error(format!("a result can have at most {MAX_COLUMNS} columns")));
        }
        Ok(all)
    }

    /// In `filemaker` a column's label is its declared spelling, however the query spelled it.
    pub(super) fn item(&mut self, item: Item) -> Result<Field> {
        let (expr, alias) = match item {
            Item::Bound(field) => return Ok(field),
            Item::Unbound(expr, alias) => (expr, alias),
        };
        let mut field = match &expr.kind {
            ExprKind::Column(path) => self.field(path).map_err(|error| error.at(expr.at))?,
            _ => Field::new(label(expr), self.expression(expr)?),
        };
        field.value.at = expr.at;
        field.name = alias.map_or_else(
            || if self.is_filemaker_session() { field.name } else { label(expr) },
            |alias| alias.name.clone(),
        );
        Ok(field)
    }

    /// A key of ORDER BY: a position, a result column's name, or an expression of the input.
    pub(super) fn result_key(&mut self, expr: &ast::Expr, results: &Results, clause: &str) -> Result<Scalar> {
        let Results { fields, unnamed, sortable } = results;
        let mut chosen = position_of(expr, fields.len(), clause)?.map(|place| &fields[place]);
        if let ExprKind::Column(path) = &expr.kind
            && path.qualifiers.is_empty()
        {
            let visible = fields.iter().enumerate().filter(|(place, _)| unnamed.get(*place) != Some(&true));
            let named = best_named(visible.map(|(_, field)| field), |field| Some(&field.name), &path.last.name);
            let can_sort =
                |column: &&Field| sortable.iter().all(|keys| keys.iter().any(|key| key.expr == column.value.expr));
            let column =
                self.level().scope.unqualified(&path.last).ok().flatten().filter(can_sort).map(|own| own.name.clone());
            let yields =
                |result: &Field| column.as_ref().is_some_and(|column| spells_only(&path.last, column, &result.name));
            chosen = named.first().copied().filter(|result| !yields(result));
            if named.iter().any(|other| chosen.is_some_and(|first| first.value.expr != other.value.expr)) {
                return Err(SqlState::AmbiguousColumn
                    .error(format!("{clause} \"{path}\" is ambiguous"))
                    .fql(6)
                    .at(expr.at));
            }
        }
        let value = chosen.map_or_else(|| self.expression(expr), |field| Ok(field.value.clone().at(expr.at)))?;
        self.settle(value)
    }

    /// DISTINCT ON: the first row, in `order`, of each set of equal keys.
    fn first_of_each(&mut self, rel: &Rel, keys: Vec<Scalar>, order: &[SortExpr], ties: Vec<SortExpr>) -> Result<Rel> {
        let at = keys[0].at;
        let keys = keys.into_iter().map(|key| self.comparable(key)).collect::<Result<Vec<_>>>()?;
        if !order.iter().take(keys.len()).all(|sort| keys.contains(&sort.expr)) {
            let message = "SELECT DISTINCT ON expressions must match initial ORDER BY expressions";
            return Err(SqlState::InvalidColumnReference.error(message).at(at));
        }
        let (ranked, rank) = rel.ranked(&self.names, Function::RowNumber, keys, [order.to_vec(), ties].concat());
        Ok(ranked.filter(rank.expr().eq(Scalar::int(1).expr)))
    }
}
