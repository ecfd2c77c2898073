-- This means the same to fmgate, in its default dialect, and to PostgreSQL, so their catalogs can be compared.
CREATE TABLE customers (
  id bigint PRIMARY KEY,
  name varchar(40) NOT NULL,
  email text UNIQUE,
  since date DEFAULT CURRENT_DATE,
  credit numeric(12, 2) DEFAULT 0
);
CREATE TABLE order_lines (
  customer bigint REFERENCES customers (id) ON DELETE CASCADE,
  line smallint,
  "Due Date" timestamp,
  "größe" double precision,
  note varchar(20),
  PRIMARY KEY (customer, line)
);
CREATE INDEX by_due_date ON order_lines ("Due Date");
CREATE TABLE every_type (
  id bigint PRIMARY KEY,
  flag boolean,
  small smallint,
  whole int4,
  single real,
  wide double precision,
  exact numeric(30, 4),
  words text,
  short varchar(10),
  padded char(4),
  day date,
  clock time,
  moment timestamp,
  instant timestamptz,
  span interval,
  bytes bytea
);
CREATE VIEW good_customers AS SELECT id, name FROM customers WHERE credit > 100;
COMMENT ON TABLE customers IS 'People who buy';
COMMENT ON COLUMN customers.name IS 'As on the invoice';
INSERT INTO customers VALUES (1, 'Ada', 'ada@example.com', '2020-01-31', 250.5), (2, 'Bø', NULL, '2021-02-28', 0);
INSERT INTO order_lines VALUES (1, 1, '2024-03-01 10:00', 1.5, 'first'), (1, 2, NULL, NULL, NULL);
