//! R data copied into plain Rust, which other threads may hold.

use econode_core::{Error, Result};
use extendr_api::prelude::{Attributes, Conversions, List, Raw, Rinternals, Robj};
use ndarray::{ArcArray, ArcArray1, Array, Dimension};

#[derive(Debug, Clone)]
pub enum Value {
    Null,
    /// Doubles, integers and logicals. The dimensions are R's, so an ndarray's are their reverse. The numbers are
    /// in standard layout, and shared since some arrays are too large to hold twice.
    Numbers(ArcArray1<f64>, Vec<usize>),
    Text(String),
    Bytes(Vec<u8>),
    List(Vec<(String, Value)>),
}

macro_rules! record {
    ($($name:literal => $value:expr),* $(,)?) => {
        $crate::value::Value::List(vec![$(($name.to_owned(), $crate::value::Value::from($value))),*])
    };
}
pub(crate) use record;

/// What R receives from any call.
pub fn reply(outcome: Result<Value>) -> Robj {
    match outcome {
        Ok(value) => record! { "value" => value },
        Err(Error::Unfinished(tasks)) => record! { "unfinished" => Value::positions(&tasks) },
        Err(error) => record! { "error" => error.to_string().as_str() },
    }
    .into_r()
}

pub fn damaged(what: &str) -> Error {
    Error::failed(format!("The object is damaged: {what}. Create it again."))
}

impl Value {
    pub fn from_r(object: &Robj) -> Self {
        if object.is_null() {
            return Self::Null;
        }
        let whole = |number: i32| if number == i32::MIN { f64::NAN } else { f64::from(number) };
        let numbers = (object.as_real_slice().map(<[f64]>::to_vec))
            .or_else(|| Some(object.as_integer_slice()?.iter().copied().map(whole).collect()))
            .or_else(|| Some(object.as_logical_slice()?.iter().map(|flag| f64::from(flag.is_true())).collect()));
        if let Some(numbers) = numbers {
            let dimensions = object.get_attrib("dim").and_then(|dim| dim.as_integer_vector()).unwrap_or_default();
            return Self::Numbers(numbers.into(), dimensions.iter().map(|length| *length as usize).collect());
        }
        if let Some(bytes) = object.as_raw_slice() {
            return Self::Bytes(bytes.to_vec());
        }
        if let Some(list) = object.as_list() {
            return Self::List(list.iter().map(|(name, item)| (name.to_owned(), Self::from_r(&item))).collect());
        }
        object.as_str().map_or(Self::Null, Self::from)
    }

    pub fn into_r(self) -> Robj {
        match self {
            Self::Null => ().into(),
            Self::Text(text) => text.into(),
            Self::Bytes(bytes) => Raw::from_bytes(&bytes).into(),
            Self::Numbers(numbers, dimensions) => {
                let mut object = Robj::from(numbers.as_slice().unwrap_or_default());
                if !dimensions.is_empty() {
                    // The lengths came from the array itself, so R cannot refuse them.
                    let _ =
                        object.set_attrib("dim", dimensions.iter().map(|length| *length as i32).collect::<Vec<_>>());
                }
                object
            }
            Self::List(items) => {
                let (names, items): (Vec<String>, Vec<Robj>) =
                    items.into_iter().map(|(name, item)| (name, item.into_r())).unzip();
                let mut list = Robj::from(List::from_values(items));
                if names.iter().any(|name| !name.is_empty()) {
                    let _ = list.set_names(names);
                }
                list
            }
        }
    }

    pub fn list(items: impl IntoIterator<Item = Value>) -> Self {
        Self::List(items.into_iter().map(|item| (String::new(), item)).collect())
    }

    /// One number from each item.
    pub fn column<T>(items: &[T], number: impl Fn(&T) -> f64) -> Self {
        items.iter().map(number).collect::<Vec<_>>().into()
    }

    /// Indices as R counts them.
    pub fn positions(indices: &[usize]) -> Self {
        Self::column(indices, |index| (index + 1) as f64)
    }

    /// The field, unless it is absent or `NULL`.
    pub fn optional(&self, name: &str) -> Option<&Value> {
        let Self::List(items) = self else { return None };
        items.iter().find(|(key, item)| key == name && !matches!(item, Self::Null)).map(|(_, item)| item)
    }

    pub fn field(&self, name: &str) -> Result<&Value> {
        self.optional(name).ok_or_else(|| damaged(&format!("`{name}` is missing")))
    }

    /// Converts each item of a list field.
    pub fn each<T>(&self, name: &str, convert: impl Fn(&Value) -> Result<T>) -> Result<Vec<T>> {
        let Self::List(items) = self.field(name)? else { return Err(damaged(&format!("`{name}` is not a list"))) };
        items.iter().map(|(_, item)| convert(item)).collect()
    }

    pub fn as_numbers(&self) -> Result<&[f64]> {
        match self {
            Self::Numbers(numbers, _) => Ok(numbers.as_slice().unwrap_or_default()),
            _ => Err(damaged("numbers were expected")),
        }
    }

    /// R's positions, counted from zero.
    pub fn as_indices(&self) -> Result<Vec<usize>> {
        Ok(self.as_numbers()?.iter().map(|position| (*position as usize).saturating_sub(1)).collect())
    }

    pub fn numbers(&self, name: &str) -> Result<&[f64]> {
        self.field(name)?.as_numbers()
    }

    pub fn optional_numbers(&self, name: &str) -> Result<Option<Vec<f64>>> {
        self.optional(name).map(|value| Ok(value.as_numbers()?.to_vec())).transpose()
    }

    pub fn indices(&self, name: &str) -> Result<Vec<usize>> {
        self.field(name)?.as_indices()
    }

    pub fn number(&self, name: &str) -> Result<f64> {
        self.numbers(name)?.first().copied().ok_or_else(|| damaged(&format!("`{name}` is empty")))
    }

    pub fn count(&self, name: &str) -> Result<usize> {
        Ok(self.number(name)? as usize)
    }

    pub fn flag(&self, name: &str) -> Result<bool> {
        Ok(self.number(name)? != 0.0)
    }

    pub fn flags(&self, name: &str) -> Result<Vec<bool>> {
        Ok(self.numbers(name)?.iter().map(|flag| *flag != 0.0).collect())
    }

    pub fn as_text(&self) -> Result<&str> {
        match self {
            Self::Text(text) => Ok(text),
            _ => Err(damaged("text was expected")),
        }
    }

    pub fn text(&self, name: &str) -> Result<&str> {
        self.field(name)?.as_text()
    }

    /// From a list of strings.
    pub fn texts(&self, name: &str) -> Result<Vec<String>> {
        self.each(name, |item| Ok(item.as_text()?.to_owned()))
    }

    pub fn array<D: Dimension>(&self, name: &str) -> Result<Array<f64, D>> {
        self.shared_array(name).map(ArcArray::into_owned)
    }

    /// Without a copy.
    pub fn shared_array<D: Dimension>(&self, name: &str) -> Result<ArcArray<f64, D>> {
        let Self::Numbers(numbers, dimensions) = self.field(name)? else {
            return Err(damaged("an array was expected"));
        };
        numbers
            .clone()
            .into_shape_with_order(dimensions.iter().rev().copied().collect::<Vec<_>>())
            .and_then(ArcArray::into_dimensionality)
            .map_err(|_| damaged(&format!("`{name}` has the wrong shape")))
    }
}

impl From<Vec<f64>> for Value {
    fn from(numbers: Vec<f64>) -> Self {
        Self::Numbers(numbers.into(), Vec::new())
    }
}

impl From<f64> for Value {
    fn from(number: f64) -> Self {
        vec![number].into()
    }
}

impl From<usize> for Value {
    fn from(count: usize) -> Self {
        (count as f64).into()
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Text(text.to_owned())
    }
}

impl<D: Dimension> From<Array<f64, D>> for Value {
    fn from(array: Array<f64, D>) -> Self {
        array.into_shared().into()
    }
}

impl<D: Dimension> From<ArcArray<f64, D>> for Value {
    fn from(array: ArcArray<f64, D>) -> Self {
        let dimensions = array.shape().iter().rev().copied().collect();
        // This copies only what is not in standard layout.
        let numbers = array.clone().into_shape_with_order(array.len()).ok().filter(|own| own.is_standard_layout());
        Self::Numbers(numbers.unwrap_or_else(|| array.iter().copied().collect()), dimensions)
    }
}
