//! What was measured, and when: one series type for every model and estimator.

mod axis;
mod covariate;
mod outline;
mod paths;
mod protocol;
mod series;
mod timeline;

pub use axis::Axis;
pub use covariate::{Covariate, GAUSS_NODES};
pub use outline::{Outline, ABSENT_LOG_DENSITY};
pub use paths::Paths;
pub use protocol::{has_link, Change, Changed, Event, Handling, Protocol, Size};
pub use protocol::{CLUMPING, FIRST_EVENT_VALUE, SHARED_SD, TOTAL_SD};
pub use series::{Calendar, Count, Replicate, Sample, Series};
pub use timeline::{Cuts, Phase, Step, Timeline, INSIDE, TOTAL};
