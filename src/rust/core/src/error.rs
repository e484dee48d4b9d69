use std::fmt;

#[derive(Debug, Clone, PartialEq)]
pub enum Error {
    /// The user asked for the work to stop.
    Cancelled,
    /// The work is shared among processes, and these tasks of its present stage are still to do.
    Unfinished(Vec<usize>),
    /// The work could not be done; the text is for the user.
    Failed(String),
}

pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    pub fn failed(reason: impl Into<String>) -> Self {
        Self::Failed(reason.into())
    }
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Cancelled => out.write_str("The work was interrupted."),
            Self::Unfinished(tasks) => write!(out, "{} tasks are unfinished.", tasks.len()),
            Self::Failed(reason) => out.write_str(reason),
        }
    }
}

impl std::error::Error for Error {}
