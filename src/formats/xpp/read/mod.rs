//! Parses the text of a file into a [`Document`]: joins its lines, writes out its arrays, reads each statement, and checks the names.

mod arrays;
mod check;
mod cursor;
mod directives;
mod formula;
mod lines;
mod statement;

use super::document::Document;
use super::source::Outcome;
use arrays::Expander;
use cursor::Cursor;

pub(super) fn read(text: &str) -> Outcome<Document> {
    let (mut document, mut expander) = (Document::default(), Expander::default());
    for line in lines::statements(text) {
        let line = line?;
        if statement::is_done(&line.text) {
            break;
        }
        expander.add(line, &mut |line| statement::read(&mut Cursor::new(line), &mut document))?;
    }
    expander.finish()?;
    check::check(&mut document)?;
    Ok(document)
}
