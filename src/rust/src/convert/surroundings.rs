use super::expansion::{read_shape, write_shape};
use super::model::{read_feature, write_feature};
use crate::value::{record, Value};
use econode_core::dynamics::Cue;
use econode_core::infer::Surroundings;
use econode_core::Result;

pub fn read_cue(cue: &Value) -> Result<Cue> {
    let (source, shape) = (read_feature(cue.field("source")?)?, read_shape(cue)?);
    Ok(Cue { source, shape, centre: cue.number("centre")?, scale: cue.number("scale")? })
}

pub fn read(saved: &Value) -> Result<Surroundings> {
    Ok(Surroundings {
        cues: saved.each("cues", read_cue)?,
        waves: saved.count("waves")?,
        values: saved.array("values")?,
        courses: saved.array("courses")?,
    })
}

pub fn write(surroundings: Surroundings) -> Value {
    let cue = |cue: &Cue| {
        let (shape, knee) = write_shape(cue.shape);
        record! { "source" => write_feature(&cue.source), "shape" => shape, "knee" => knee, "centre" => cue.centre, "scale" => cue.scale }
    };
    record! {
        "cues" => Value::list(surroundings.cues.iter().map(cue)),
        "waves" => surroundings.waves,
        "values" => surroundings.values,
        "courses" => surroundings.courses,
    }
}
