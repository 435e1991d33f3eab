//! Writes a solution of a model file, with the file's names and its auxiliary quantities.

use super::OdeFile;
use crate::export::csv::text_field;
use halode_integrators::base::error::{Error, invalid};
use halode_integrators::base::solution::Solution;
use std::io::{self, BufWriter, Write};

impl OdeFile {
    /// Writes the saved states as CSV: `t`, the [`names`](Self::names), and the auxiliaries. Numbers read back exactly.
    ///
    /// # Errors
    /// Those of `writer`; or the solution's state has another length than the model's.
    pub fn write_csv(&self, solution: &Solution, writer: impl Write) -> io::Result<()> {
        self.check_solution(solution).map_err(|cause| io::Error::new(io::ErrorKind::InvalidInput, cause))?;
        let mut writer = BufWriter::new(writer);
        write!(writer, "t")?;
        self.names()
            .iter()
            .chain(self.auxiliary_names())
            .try_for_each(|name| write!(writer, ",{}", text_field(name)))?;
        for (t, y) in solution.iter() {
            write!(writer, "\n{t:?}")?;
            y.iter().chain(&self.auxiliaries(t, y)).try_for_each(|value| write!(writer, ",{value:?}"))?;
        }
        writeln!(writer)?;
        writer.flush()
    }

    /// Refuses a solution whose state has another length than the model's.
    pub(crate) fn check_solution(&self, solution: &Solution) -> Result<(), Error> {
        match (solution.final_state().len(), self.names().len()) {
            (length, n) if length == n => Ok(()),
            (length, n) => Err(invalid(format!("the solution has {length} components, but the model has {n}"))),
        }
    }
}
