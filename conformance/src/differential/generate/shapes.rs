//! Whole queries as templates, for the shapes that the grammar would seldom or never reach.

/// A sorted subquery under something that has no use for its order.
pub(super) const OFFSETS: &[&str] = &[
    "SELECT {count|sum|min}(id) FROM (SELECT t.id, {t.X} v FROM {table} t ORDER BY {v|2}{order}, 1{order} {limit}) x \
     WHERE {id > 0|v IS NOT NULL|true}",
    "SELECT v, count(*) FROM (SELECT t.id, {t.x} v FROM {table} t ORDER BY id{order} {limit}) x \
     WHERE {id > 0|v IS NOT NULL|true} GROUP BY v",
    "SELECT x.id, {u.x} FROM (SELECT t.id FROM {table} t WHERE {t.P} ORDER BY {t.x}{order}, id DESC {limit}) x \
     {join} {table} u ON u.id = x.id",
    "SELECT t.id FROM {table} t WHERE t.id {IN|NOT IN} (SELECT u.id FROM {table} u ORDER BY {u.x}{order}, 1 DESC {limit})",
    "SELECT id FROM (SELECT * FROM (SELECT t.id, {t.x} v FROM {table} t ORDER BY 2{order}, 1 {limit}) y \
     ORDER BY id{order} {limit}) x WHERE id % 3 <> {0|1}",
    "(SELECT t.id FROM {table} t ORDER BY {t.x}{order}, 1 DESC {limit}) {UNION|UNION ALL|EXCEPT} \
     (SELECT u.id FROM {table} u ORDER BY 1{order} {limit})",
    "SELECT id, count(*) OVER (PARTITION BY v) FROM (SELECT t.id, {t.x} v FROM {table} t ORDER BY id DESC {limit}) x",
    "ordered SELECT id FROM (SELECT t.id, {t.x} v FROM {table} t ORDER BY 2{order}, 1 DESC {limit}) x \
     WHERE id <> {id} ORDER BY id{order} {limit}",
    "SELECT {t.x} FROM {table} t ORDER BY 1{order} OFFSET {0|1|2} ROWS FETCH FIRST {1|3} ROWS WITH TIES",
];

/// A constant column that filters, joins, groups and sorts then meet. Plans have depended on the order of the names.
pub(super) const CONSTANTS: &[&str] = &[
    "SELECT count(*) FROM (SELECT {t.x} k, {'X$1} {a|z$1} FROM {table} t) x WHERE k {=} {'X$1} AND {a|z$1} {=} k",
    "SELECT count(*) FROM (SELECT {t.i} k, {1|2|NULL::int} {a|z$1} FROM {table} t) x \
     WHERE k {=|>=|<=|>} {1|2} AND k {=|>|<} {a|z$1}",
    "SELECT count(*) FROM (SELECT t.id k, {1|2$1} {a|z$1} FROM {table} t) x WHERE k {=|>=|<=} {1|2$1} AND k {=|>|<} {a|z$1}",
    "SELECT u.id, z FROM {table} u {join} (SELECT t.id, {'X} z FROM {table} t WHERE {t.P}) x ON u.id = x.id \
     WHERE z {=} {u.X} OR z IS NULL",
    "SELECT u.id, array_agg(z ORDER BY z{order}), count(DISTINCT z) FROM {table} u \
     {join} (SELECT t.id, {'I} z FROM {table} t) x ON u.id = x.id WHERE u.id < 999 GROUP BY 1",
    "ordered SELECT z, u.id FROM {table} u {join} (SELECT t.id, {'X} z FROM {table} t WHERE {t.P}) x ON u.id = x.id \
     ORDER BY z{order}, 2{order} {limit}",
    "SELECT z, count(*), rank() OVER (ORDER BY z{order}) FROM (SELECT {'X} z FROM {table} t WHERE {t.P} \
     UNION ALL SELECT {'X} FROM {table} u UNION ALL SELECT {u.x} FROM gen_c u) x WHERE z {=} {'X} GROUP BY z",
    "SELECT u.id, count(z) OVER (PARTITION BY z ORDER BY z, u.id), sum(u.id) OVER (ORDER BY z) FROM {table} u \
     LEFT JOIN (SELECT t.id, {'X} z FROM {table} t WHERE {t.P}) x ON u.id = x.id",
    "SELECT k, z FROM (SELECT {t.x} k, {'X$1} z, count(*) n FROM {table} t GROUP BY 1) x WHERE k {=} z AND z = {'X$1}",
];

/// The merged column has the type that both sides convert to.
pub(super) const USING: &[&str] = &[
    "SELECT k, k / 2 = 0 AS is_small FROM (SELECT {t.i|t.b|t.n|t.f|t.id|t.id::smallint} k FROM {table} t) x \
     {join} (SELECT {u.i|u.b|u.n|u.f|u.r|u.id} k FROM {table} u) y USING (k)",
    "SELECT * FROM (SELECT {t.d|t.ts|t.tz} k, t.id a FROM {table} t) x NATURAL {join} \
     (SELECT {u.d|u.ts|u.tz} k, u.id b FROM {table} u) y",
    "SELECT k, x.k, y.k FROM (SELECT {t.s|t.w::varchar} k FROM {table} t) x \
     {join} (SELECT {u.s|u.ch|u.w::varchar(40)} k FROM {table} u) y USING (k)",
    "SELECT k, count(*) FROM (SELECT {t.i|t.b} k FROM {table} t) x {join} (SELECT {u.i|u.n} k FROM {table} u) y USING (k) \
     {join} (SELECT {v.j|v.b|v.f} k FROM {table} v) z USING (k) WHERE k {=} {'I} OR k IS NULL GROUP BY k",
    "SELECT {i|s|f|iv|ch$1}, {j|d|r$1}, t.id, u.id FROM {table} t {join} {table} u USING ({i|s|f|iv|ch$1}, {j|d|r$1}) \
     WHERE {t,u.P}",
];

/// Functions that return sets. In a select list PostgreSQL calls them after the sort, so their rows stay in order.
pub(super) const SERIES: &[&str] = &[
    "ordered SELECT t.id, generate_series(1, {3|10|40}) FROM {table} t ORDER BY t.id{order} {limit}",
    "ordered SELECT t.id, unnest({t.A}) FROM {table} t WHERE {t.P} ORDER BY {t.x}{order}, t.id LIMIT {3|7|30}",
    "SELECT t.id, generate_series({t.I} % 3, {t.I} % 5), unnest({t.A}) FROM {table} t",
    "ordered SELECT generate_series({t.i} % 4, 3) g, t.id FROM {table} t ORDER BY g{order}, 2 {limit}",
    "SELECT t.id, g FROM {table} t {JOIN|LEFT JOIN} LATERAL generate_series({t.I} % 4, {t.I} % 4, {1|2|-1}) g ON g {=} {t.I}",
    "SELECT t.id, e.* FROM {table} t, unnest({t.A}, {t.A}) WITH ORDINALITY e(a, b, place) WHERE {t.P} OR place = 1",
    "SELECT t.id, g FROM {table} t, generate_series({t.z$1}, {t.z$1} + INTERVAL '2 days', INTERVAL '{1 day|11 hours}') g",
    "SELECT t.id, g FROM {table} t, generate_series({t.t$1}, {t.t$1} + INTERVAL '70 days', INTERVAL '1 month') g",
    "SELECT {t.x$1}, generate_series(1, count(*)) FROM {table} t GROUP BY {t.x$1}",
    "SELECT DISTINCT unnest({t.A}), rank() OVER (ORDER BY {t.x}) FROM {table} t",
    "SELECT t.id, (SELECT {sum|count|max}(g) FROM generate_series(1, {t.I} % 5) g WHERE g {=} {t.I}) FROM {table} t",
    "SELECT t.id FROM {table} t WHERE {t.I} {IN|NOT IN} (SELECT unnest({t.A}))",
    "SELECT t.id, p.* FROM {table} t, regexp_split_to_table({t.S}, '{ |a|}') WITH ORDINALITY p",
];

/// Each ends by its depth, or because UNION runs out of new rows.
pub(super) const RECURSION: &[&str] = &[
    "WITH RECURSIVE r(id, v, depth) AS (SELECT t.id, {t.x}, 0 FROM {table} t WHERE {t.P} {UNION|UNION ALL} \
     SELECT u.id, coalesce({u.x}, r.v), depth + 1 FROM r JOIN {table} u ON {u.i} = r.id AND {u.P} WHERE depth < 3) \
     SELECT * FROM r WHERE {true|depth > 0|id = 1}",
    "WITH RECURSIVE r(v) AS (SELECT {t.x} FROM {table} t UNION SELECT {u.x} FROM {table} u JOIN r ON {u.x} {=} r.v) \
     SELECT * FROM r",
    "WITH RECURSIVE r(id) AS (SELECT 0 UNION ALL SELECT (SELECT min(t.id) FROM {table} t WHERE t.id > r.id AND {t.P}) \
     FROM r WHERE id IS NOT NULL) SELECT * FROM r",
    "WITH RECURSIVE r(k) AS (SELECT 0 UNION ALL SELECT k + 1 FROM r \
     WHERE k < 9 AND {EXISTS|NOT EXISTS} (SELECT 1 FROM {table} t WHERE {t.i} {=} k AND {t.P})) SELECT * FROM r",
    "WITH RECURSIVE r(k) AS (SELECT 0 UNION SELECT (k + {1|3}) % 7 FROM r \
     WHERE k {IN|NOT IN|< ANY} (SELECT {t.I} FROM {table} t WHERE {t.P})) SELECT * FROM r",
    "WITH RECURSIVE r(k, v) AS (SELECT 0, 0::bigint UNION ALL SELECT k + 1, v + x.n FROM r \
     LEFT JOIN (SELECT {t.i} id, count(*) n FROM {table} t GROUP BY 1) x ON x.id = k WHERE k < 6) SELECT * FROM r",
    "WITH RECURSIVE r(k, path) AS (SELECT 0, 'x'::text UNION ALL SELECT x.id, path || x.id::text FROM r, \
     LATERAL (SELECT t.id FROM {table} t WHERE t.id > k ORDER BY {t.x}{order}, 1 LIMIT 2) x) SELECT * FROM r",
    "SELECT t.id, (WITH RECURSIVE r(k) AS (SELECT {t.I} % 3 UNION ALL SELECT k + 1 FROM r WHERE k < {t.I} % 6) \
     SELECT {sum|count}(k) FROM r) FROM {table} t",
    "WITH RECURSIVE c AS (SELECT t.id, {t.i} parent FROM {table} t WHERE {t.P}), r(id) AS (SELECT min(id) FROM c \
     UNION SELECT c.id FROM r JOIN c ON c.parent = r.id OR c.id = r.id + 1) \
     SELECT a.id, b.id FROM r a {join} r b ON a.id = b.id + 1",
];

/// Each is true however ties are broken, as long as all calls over one window break them alike.
pub(super) const TIES: &[&str] = &[
    "SELECT bool_and(a = b) AND count(other) >= 0 FROM (SELECT row_number() OVER w a, \
     sum(t.id) OVER (PARTITION BY {t.x}) other, count(*) OVER (w ROWS UNBOUNDED PRECEDING) b \
     FROM gen_medium t WINDOW w AS (ORDER BY {t.x}{order})) x",
    "SELECT bool_and(a IS NOT DISTINCT FROM b) AND count(other) >= 0 FROM (SELECT lag(t.id) OVER w a, \
     rank() OVER (ORDER BY {t.x}{order}) other, min(t.id) OVER (w ROWS BETWEEN 1 PRECEDING AND 1 PRECEDING) b \
     FROM gen_medium t WINDOW w AS (PARTITION BY {t.x} ORDER BY {t.x}{order})) x",
    "SELECT bool_and(coalesce(mean, 10) = 10) AND count(other) >= 0 FROM (SELECT max(t.id) OVER (PARTITION BY {t.x}) other, \
     avg(CASE WHEN t.id % 3 > 0 THEN 10 END) OVER (ORDER BY {t.x}{order} ROWS {1|4} PRECEDING) mean, \
     count(*) OVER (ORDER BY {t.x}) FROM gen_medium t) x",
    "SELECT bool_and(running - id = coalesce(earlier, 0)) AND count(other) >= 0 FROM (SELECT t.id, \
     sum(t.id) OVER (ORDER BY {t.x$1} ROWS UNBOUNDED PRECEDING) running, count(*) OVER (ORDER BY {t.x}{order}) other, \
     sum(t.id) OVER (ORDER BY {t.x$1} ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) earlier FROM gen_medium t) x",
    "SELECT bool_and(place BETWEEN low AND high) AND count(DISTINCT place) = count(*) FROM (SELECT row_number() OVER w place, \
     rank() OVER w low, count(*) OVER w high FROM gen_medium t WINDOW w AS (ORDER BY {t.X}{order})) x",
    "SELECT bool_and((previous IS NULL) = (place = 1) AND (place > 1 OR earliest = id)) AND count(other) >= 0 FROM \
     (SELECT t.id, row_number() OVER w place, min(t.id) OVER (PARTITION BY {t.x}) other, lag(t.id, 1, NULL) OVER w previous, \
     first_value(t.id) OVER w earliest FROM gen_medium t WINDOW w AS (PARTITION BY {t.x} ORDER BY {t.x})) x",
    "WITH x AS (SELECT t.id, row_number() OVER (ORDER BY {t.x}{order}) place FROM gen_medium t) \
     SELECT bool_and(a.place = b.place) FROM x a JOIN x b USING (id)",
];

/// Each is true if `random()` is called once for each row that reaches it. Chance alone fails one less than once in 10^9.
pub(super) const VOLATILE: &[&str] = &[
    "SELECT count(CASE floor(random() * 3) WHEN 0 THEN 'a' WHEN 1 THEN 'b' WHEN 2 THEN 'c' END) = count(*) FROM gen_medium",
    "SELECT bool_and(floor(random() * 3) IN (0, 1, 2)) FROM gen_medium",
    "SELECT bool_and(coalesce(nullif(floor(random() * 2), 0), 1) = 1) FROM gen_medium",
    "SELECT bool_and({greatest|least}(floor(random() * 3), 1) {BETWEEN 0 AND 2|IS NOT NULL}) \
     AND min(greatest(floor(random() * 3), 1)) = 1 AND max(least(floor(random() * 3), 1)) = 1 FROM gen_medium",
    "SELECT count(DISTINCT {random()|(SELECT random() WHERE t.id % 3 >= 0)|(SELECT random() + t.id % 2)}) > 300 \
     FROM gen_medium t",
    "SELECT count(DISTINCT (SELECT random())) = 1 FROM gen_medium",
    "SELECT count(DISTINCT a.id) = 40 FROM generate_series(1, 40) a(id) {LEFT JOIN|JOIN} gen_medium t ON {true|t.id <> a.id} \
     WHERE random() < 0.5",
    "SELECT bool_and(n = (SELECT count(*) FROM gen_medium)) FROM (SELECT count(*) OVER () n FROM gen_medium) x \
     WHERE random() < 0.5",
    "SELECT bool_and(n = 4) FROM (SELECT count(*) n FROM gen_medium t, generate_series(1, 4) GROUP BY t.id \
     HAVING random() < 0.5) x",
    "SELECT bool_and(n = 4) FROM (SELECT t.id, count(*) n FROM gen_medium t, generate_series(1, 4) GROUP BY t.id) x \
     WHERE random() + id * 0 < 0.5",
    "SELECT bool_and(v < 0.5 AND v = v AND v - v = 0) FROM (SELECT random() v, {t.x} FROM gen_medium t) x WHERE v < 0.5",
    "WITH x AS (SELECT t.id, random() v FROM gen_medium t) SELECT bool_and(a.v = b.v) FROM x a {join} x b USING (id)",
    "SELECT count(DISTINCT v) <= (SELECT count(*) FROM gen_medium) FROM (SELECT random() v FROM gen_medium) x, \
     generate_series(1, 3)",
    "SELECT bool_and(a <> b) FROM (SELECT random() a, random() b FROM gen_medium) x",
    "SELECT bool_and(mean = 1) FROM (SELECT avg(nullif(floor(random() * 2), 0)) mean FROM gen_medium GROUP BY id % 3) x",
    "SELECT count(*) = 2 AND sum(n) = (SELECT count(*) FROM gen_medium) \
     FROM (SELECT floor(random() * 2) k, count(*) n FROM gen_medium GROUP BY 1) x",
    "SELECT bool_and(v >= coalesce(previous, 0)) FROM (SELECT v, lag(v) OVER (ORDER BY v) previous \
     FROM (SELECT random() v FROM gen_medium) y) x",
    "SELECT bool_and(lagged IS NOT NULL) FROM (SELECT lag(random(), 1, random()) OVER (ORDER BY {t.x}) lagged \
     FROM gen_medium t) x",
];

/// Work on whole large tables, much of which a small budget cannot hold.
pub(super) const BULK: &[&str] = &[
    "SELECT count(*), sum(n * n), sum(first) FROM (SELECT count(*) n, min(t.id) first FROM {table} t GROUP BY {t.x}, {t.x}) x",
    "SELECT count(*), sum(id) FROM (SELECT DISTINCT t.id % 50000 id, {t.x} v, repeat({t.s}, 20) FROM {table} t) x",
    "ordered SELECT t.id, {t.x} FROM {table} t ORDER BY repeat({t.s}, 30){order}, {t.x}{order}, t.id OFFSET {50000|99000} LIMIT 50",
    "SELECT sum(id * place) FROM (SELECT t.id, row_number() OVER (ORDER BY {t.x}{order}, repeat({t.s}, 30), t.id) place \
     FROM {table} t) x",
    "SELECT count(*), count(t.id), sum(u.id), count({u.x}), max({t.s}) FROM {table} t {join} {table} u ON {t.i} = u.id",
    "SELECT count(*), sum(t.id) FROM {table} t WHERE {t.x} {IN|NOT IN} (SELECT DISTINCT {u.x} FROM {table} u WHERE {u.filter})",
    "SELECT count(*), sum(t.id) FROM {table} t WHERE {EXISTS|NOT EXISTS} \
     (SELECT 1 FROM {table} u WHERE u.id = {t.i} AND {u.x} {=} {t.x})",
    "SELECT count(*), count(DISTINCT v) FROM (SELECT {t.x} v, t.id % 9 FROM {table} t {UNION|INTERSECT|EXCEPT|EXCEPT ALL} \
     SELECT {u.x}, u.id % 7 FROM {table} u) x",
    "SELECT count(*), count(u.id), sum(t.id) FROM {table} t {join} gen_c u ON {t.x} = {u.x}",
    "SELECT count(*), count(t.id), sum(length(pad)) FROM gen_wide w {LEFT JOIN|LEFT JOIN|JOIN} {table} t \
     ON w.id > t.id + {1500|1900} AND t.id % 40 = 2",
    "SELECT count(*), sum(length(pad)) FROM gen_wide w WHERE {EXISTS|NOT EXISTS} \
     (SELECT 1 FROM {table} t WHERE t.id % 40 = 2 AND w.id > t.id + 1500 AND w.id <> t.id)",
    "SELECT count(*), count(t.id), sum(length(pad)) FROM gen_wide w {join} {table} t ON w.id = {t.i} + 1000 AND t.id < 3000",
];
