use super::expansion::{read_shape, write_shape};
use crate::value::{record, Value};
use econode_core::dynamics::Cue;
use econode_core::infer::Surroundings;
use econode_core::Result;

pub fn read(saved: &Value) -> Result<Surroundings> {
    let cue =
        |cue: &Value| Ok(Cue { shape: read_shape(cue)?, centre: cue.number("centre")?, scale: cue.number("scale")? });
    Ok(Surroundings {
        cues: saved.each("cues", cue)?,
        waves: saved.count("waves")?,
        values: saved.array("values")?,
        courses: saved.array("courses")?,
    })
}

pub fn write(surroundings: Surroundings) -> Value {
    let cue = |cue: &Cue| {
        let (shape, knee) = write_shape(cue.shape);
        record! { "shape" => shape, "knee" => knee, "centre" => cue.centre, "scale" => cue.scale }
    };
    record! {
        "cues" => Value::list(surroundings.cues.iter().map(cue)),
        "waves" => surroundings.waves,
        "values" => surroundings.values,
        "courses" => surroundings.courses,
    }
}
