//! The database of `serve --demo`.

use std::sync::Arc;

use fmgate_planner::syntax::{DEEPEST_NESTING, parse};
use fmgate_planner::{Dialect, Result};
use fmgate_storage::{Account, Database};

use crate::instance::Instance;
use crate::session::{Prepared, Session};

pub const EXAMPLES: &str = "Then try:

  SELECT Company_Name, Date_Sold, Amount FROM Sales_Data WHERE Date_Sold >= {06/01/2007} ORDER BY 3 DESC;
  SELECT first_name + ' ' + last_name AS name, hire_date + 90 AS review FROM emp WHERE salary > 20000;
  SELECT Salesperson, SUM(Amount) FROM Salespeople, Sales_Data
    WHERE Salespeople.Salesperson_ID = Sales_Data.Salesperson_ID GROUP BY Salesperson;
  SELECT CAST(Company_Logo AS VARCHAR), LENGTH(GetAs(Company_Logo, 'JPEG')) FROM Sales_Data WHERE Invoice_ID < 4;
  SELECT TableName, FieldName, FieldType FROM FileMaker_Fields;

";

/// Runs `demo.sql` as a client would.
pub async fn load(instance: &Arc<Instance>, database: Database, account: &Account) -> Result<()> {
    let text: Arc<str> = include_str!("demo.sql").into();
    let options = [("fmgate.date_order".to_owned(), "MDY".to_owned())];
    let mut session = Session::new(Arc::clone(instance), database, account, &options, 0)?;
    for statement in parse(&text, Dialect::FileMaker, DEEPEST_NESTING)? {
        session.execute(&Prepared::immediate(Some(&statement), &text, false), &[]).await?;
    }
    session.end_implicit().await
}
