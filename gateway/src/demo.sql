-- Made-up data, under the table and field names that FileMaker's ODBC and JDBC guide uses in its examples.

CREATE TABLE Salespeople (
  Salesperson_ID VARCHAR(10) PRIMARY KEY,
  Salesperson VARCHAR(60) NOT NULL,
  Sales_Manager VARCHAR(60),
  Commission_Rate NUMERIC
);

INSERT INTO Salespeople VALUES
  ('SP-1', 'Ada Quill', 'Noor Vance', 0.05),
  ('SP-2', 'Bo Lindqvist', 'Noor Vance', 0.04),
  ('SP-3', 'Chloé Marsh', 'Ivo Tarn', 0.055),
  ('SP-4', 'Dev Okafor', 'Ivo Tarn', 0.045),
  ('SP-5', 'Emi Sato', NULL, 0.03);

CREATE TABLE Sales_Data (
  Invoice_ID INT PRIMARY KEY,
  Salesperson_ID VARCHAR(10),
  Company_Name VARCHAR(60),
  Date_Sold DATE,
  Time_Sold TIME,
  Timestamp_Sold TIMESTAMP,
  Amount NUMERIC,
  Company_Brochures BLOB,
  Company_Literature BLOB,
  Company_Logo BLOB,
  Company_Icons BLOB
);

INSERT INTO Sales_Data (Invoice_ID, Salesperson_ID, Company_Name, Date_Sold, Time_Sold, Amount) VALUES
  (1, 'SP-3', 'Harbor Light Books', {01/08/2007}, {10:11:00}, 4000.25),
  (2, 'SP-1', 'Eastfield University', {01/10/2007}, {13:35:00}, 2250.99),
  (3, 'SP-2', 'Brightwater Marine', {01/19/2007}, {15:46:00}, 4750.99),
  (4, 'SP-2', 'Ironbridge Foundry', {02/07/2007}, {08:07:00}, 1100.50),
  (5, 'SP-4', 'Fjord & Søn', {02/12/2007}, {09:58:00}, 3300.00),
  (6, 'SP-4', 'Café Lumière', {02/23/2007}, {09:49:00}, 1400.50),
  (7, 'SP-3', 'Juniper Labs', {03/05/2007}, {13:51:00}, 1400.99),
  (8, 'SP-4', 'Granite Peak Outfitters', {03/10/2007}, {08:57:00}, 1350.00),
  (9, 'SP-1', 'Dunmore Tools', {03/25/2007}, {11:27:00}, 3200.50),
  (10, 'SP-1', 'Alder Point University', {04/02/2007}, {17:12:00}, 3900.00),
  (11, 'SP-3', 'Harbor Light Books', {04/13/2007}, {08:57:00}, NULL),
  (12, 'SP-1', 'Eastfield University', {04/20/2007}, {17:31:00}, 950.00),
  (13, 'SP-1', 'Brightwater Marine', {05/09/2007}, {14:12:00}, 1350.99),
  (14, 'SP-2', 'Ironbridge Foundry', {05/11/2007}, {17:46:00}, 4550.50),
  (15, 'SP-2', 'Fjord & Søn', {05/19/2007}, {12:47:00}, 400.25),
  (16, 'SP-2', 'Café Lumière', {06/01/2007}, {10:39:00}, 850.99),
  (17, 'SP-1', 'Juniper Labs', {06/18/2007}, {13:07:00}, 350.25),
  (18, 'SP-4', 'Granite Peak Outfitters', {06/24/2007}, {11:36:00}, 2950.50),
  (19, 'SP-1', 'Dunmore Tools', {07/01/2007}, {14:07:00}, 2500.25),
  (20, 'SP-3', 'Alder Point University', {07/13/2007}, {13:52:00}, 1500.99),
  (21, 'SP-1', 'Harbor Light Books', {07/20/2007}, {16:50:00}, 2050.25),
  (22, 'SP-4', 'Eastfield University', {08/01/2007}, {15:22:00}, 250.99),
  (23, 'SP-4', 'Brightwater Marine', {08/13/2007}, {11:06:00}, 3700.00),
  (24, 'SP-3', 'Ironbridge Foundry', {08/25/2007}, {10:42:00}, 3350.25),
  (25, 'SP-1', 'Fjord & Søn', {09/05/2007}, {08:51:00}, 1150.25),
  (26, 'SP-1', 'Café Lumière', {09/12/2007}, {17:09:00}, 1750.50),
  (27, 'SP-4', 'Juniper Labs', {09/19/2007}, {11:50:00}, 400.00),
  (28, 'SP-3', 'Granite Peak Outfitters', {10/07/2007}, {12:09:00}, 1950.00),
  (29, 'SP-3', 'Dunmore Tools', {10/17/2007}, {10:05:00}, NULL),
  (30, 'SP-1', 'Alder Point University', {10/27/2007}, {14:28:00}, 1950.00),
  (31, 'SP-2', 'Harbor Light Books', {11/03/2007}, {12:49:00}, 4600.99),
  (32, 'SP-1', 'Eastfield University', {11/17/2007}, {12:33:00}, 2300.00),
  (33, 'SP-2', 'Brightwater Marine', {11/21/2007}, {11:54:00}, 1200.00),
  (34, 'SP-4', 'Ironbridge Foundry', {12/01/2007}, {15:37:00}, 1350.50),
  (35, 'SP-1', 'Fjord & Søn', {12/18/2007}, {10:35:00}, 3550.99),
  (36, 'SP-1', 'Café Lumière', {12/26/2007}, {08:37:00}, 3850.25);

UPDATE Sales_Data SET Timestamp_Sold = Date_Sold + Time_Sold;

-- A text file, a blank PDF page, and pictures of one pixel.
UPDATE Sales_Data SET
  Company_Brochures = X'4F757220737072696E672072616E6765' AS 'brochure.txt',
  Company_Literature = X'255044462D312E340A312030206F626A3C3C2F547970652F436174616C6F672F50616765732032203020523E3E656E646F62'
    || X'6A0A322030206F626A3C3C2F547970652F50616765732F4B6964735B33203020525D2F436F756E7420313E3E656E646F626A'
    || X'0A332030206F626A3C3C2F547970652F506167652F506172656E742032203020522F4D65646961426F785B30203020373220'
    || X'37325D3E3E656E646F626A0A787265660A3020340A303030303030303030302036353533352066200A303030303030303030'
    || X'39203030303030206E200A30303030303030303532203030303030206E200A30303030303030313031203030303030206E20'
    || X'0A747261696C65723C3C2F53697A6520342F526F6F742031203020523E3E0A7374617274787265660A3136320A2525454F46'
    || X'0A' AS 'catalog.pdf',
  Company_Logo = X'FFD8FFE000104A46494600010100000100010000FFDB004300080606070605080707070909080A0C140D0C0B0B0C1912130F'
    || X'141D1A1F1E1D1A1C1C20242E2720222C231C1C2837292C30313434341F27393D38323C2E333432FFC0000B08000100010101'
    || X'1100FFC40014000100000000000000000000000000000000FFC40014100100000000000000000000000000000000FFDA0008'
    || X'010100003F003FFFD9' AS 'logo.jpg',
  Company_Icons = PutAs(X'474946383761010001008000000000000000002C000000000100010000080400010404003B', 'GIFf')
WHERE Invoice_ID <= 2;

-- A file that is stored by reference.
UPDATE Sales_Data SET Company_Brochures = 'file:brochures/summer.pdf' WHERE Invoice_ID = 3;

CREATE TABLE emp (
  emp_id VARCHAR(10) PRIMARY KEY,
  first_name VARCHAR(30),
  last_name VARCHAR(30),
  dept_id VARCHAR(10),
  salary NUMERIC,
  hire_date DATE
);

INSERT INTO emp VALUES
  ('E10001', 'Ada', 'Quill', 'D101', 64000, {01/30/2004}),
  ('E10002', 'Bo', 'Lindqvist', 'D101', 58500, {06/05/2005}),
  ('E10003', 'Chloé', 'Marsh', 'D101', 61250, {11/14/1998}),
  ('E10004', 'Dev', 'Okafor', 'D101', 47000, {03/09/2007}),
  ('E10005', 'Emi', 'Sato', 'D202', 19500, {08/20/2007}),
  ('E10006', 'Noor', 'Vance', 'D303', 88000, {02/01/1989}),
  ('E10007', 'Ivo', 'Tarn', 'D303', 84500, {09/17/1993}),
  ('E10008', 'Pia', 'Renner', 'D202', NULL, {12/03/2007});

CREATE TABLE customers (first_name VARCHAR(30), last_name VARCHAR(30), city VARCHAR(30));

INSERT INTO customers VALUES
  ('Lucie', 'Arnaud', 'Paris'),
  ('Mats', 'Berge', 'Oslo'),
  ('Yuki', 'Mori', '東京'),
  ('Théo', 'Vidal', 'Paris');
