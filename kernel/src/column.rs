//! One field's value in each event of a batch.

use std::sync::Arc;

use hashbrown::HashMap;
use pyo3::exceptions::{PyIndexError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyInt, PyList, PyString};
use pyo3::{IntoPyObjectExt, pybacked::PyBackedBytes};

use crate::texts::{self, Span, Texts};

/// One row's value. Texts and integers need no Python object.
#[derive(Clone)]
pub enum Value {
    Absent,
    Text(Span),
    /// The decimal digits, after a minus sign if it is negative.
    Integer(Span),
    Other(Arc<Py<PyAny>>),
}

impl Value {
    pub fn other<'py>(py: Python<'py>, value: impl IntoPyObject<'py>) -> PyResult<Self> {
        Ok(Self::Other(Arc::new(value.into_py_any(py)?)))
    }
}

/// Rows with the same identity give Python the same value.
#[derive(Hash, PartialEq, Eq)]
enum Identity<'a> {
    Absent,
    Text(&'a [u8]),
    Integer(&'a [u8]),
    /// Any other Python object, by its address.
    Object(usize),
}

/// A column's rows, and the texts that they point into.
#[derive(Clone, Default)]
pub struct Values {
    pub texts: Texts,
    pub rows: Vec<Value>,
}

impl Values {
    fn convert(&mut self, value: &Bound<'_, PyAny>) -> PyResult<Value> {
        if value.is_none() {
            return Ok(Value::Absent);
        }
        if let Ok(text) = value.cast_exact::<PyString>() {
            return Ok(Value::Text(self.texts.push(&texts::from_python(text)?)));
        }
        if value.is_exact_instance_of::<PyInt>()
            && let Ok(number) = value.extract::<i64>()
        {
            return Ok(Value::Integer(self.texts.push(number.to_string().as_bytes())));
        }
        Value::other(value.py(), value)
    }

    /// Returns the value as a text, or None unless it is a text, an integer or absent.
    fn item_text(&self, value: &Value) -> Option<&[u8]> {
        match value {
            Value::Absent => Some(b""),
            Value::Text(span) | Value::Integer(span) => Some(self.texts.get(span)),
            Value::Other(_) => None,
        }
    }

    fn integer(&self, digits: &Span) -> Option<i64> {
        str::from_utf8(self.texts.get(digits)).ok()?.parse().ok()
    }
}

/// A value for each row, as Python sees it. It never changes.
#[pyclass(frozen, sequence)]
pub struct Column {
    values: Arc<Values>,
    /// Whether Python gets each value as a text, in place of the value itself.
    as_texts: bool,
}

impl From<Values> for Column {
    fn from(values: Values) -> Self {
        Self { values: Arc::new(values), as_texts: false }
    }
}

/// Reads native 64-bit integers, as NumPy's `tobytes` gives them.
pub fn integers_in(bytes: &[u8]) -> impl ExactSizeIterator<Item = i64> {
    bytes.as_chunks().0.iter().map(|&word| i64::from_ne_bytes(word))
}

impl Column {
    /// Yields each row's value as a text, or None for a value that cannot be one.
    pub fn item_texts(&self) -> impl ExactSizeIterator<Item = Option<&[u8]>> {
        self.values.rows.iter().map(|value| self.values.item_text(value))
    }

    fn to_python<'py>(&self, py: Python<'py>, value: &Value) -> PyResult<Bound<'py, PyAny>> {
        match value {
            Value::Other(object) => Ok(object.bind(py).clone()),
            Value::Absent if !self.as_texts => Ok(py.None().into_bound(py)),
            Value::Integer(digits) if !self.as_texts => match self.values.integer(digits) {
                Some(number) => number.into_bound_py_any(py),
                None => py.get_type::<PyInt>().call1((self.values.texts.get(digits),)),
            },
            _ => texts::to_python(py, self.values.item_text(value).unwrap_or_default()),
        }
    }
}

#[pymethods]
impl Column {
    #[new]
    fn new(distinct: &Bound<'_, PyList>, codes: PyBackedBytes) -> PyResult<Self> {
        let mut values = Values::default();
        let distinct: Vec<Value> =
            distinct.iter().map(|one| values.convert(&one)).collect::<PyResult<_>>()?;
        values.rows = integers_in(&codes)
            .map(|code| distinct.get(usize::try_from(code).ok()?).cloned())
            .collect::<Option<_>>()
            .ok_or_else(|| PyIndexError::new_err("a code is out of range"))?;
        Ok(values.into())
    }

    fn __len__(&self) -> usize {
        self.values.rows.len()
    }

    fn __iter__<'py>(&self, py: Python<'py>) -> PyResult<impl IntoPyObject<'py>> {
        self.to_list(py)?.try_iter()
    }

    fn to_list<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyList>> {
        let objects = self.values.rows.iter().map(|value| self.to_python(py, value));
        PyList::new(py, objects.collect::<PyResult<Vec<_>>>()?)
    }

    fn with_inserted(&self, rows: Vec<usize>, inserted: &Bound<'_, PyList>) -> PyResult<Self> {
        let size = self.values.rows.len() + rows.len();
        if rows.len() != inserted.len() || !rows.is_sorted_by(|a, b| a < b) || rows.last() >= Some(&size) {
            return Err(PyValueError::new_err("each value needs a row, in rising order"));
        }
        let mut values = Values { texts: self.values.texts.clone(), rows: Vec::with_capacity(size) };
        let mut own = self.values.rows.iter().cloned();
        for (row, object) in rows.into_iter().zip(inserted) {
            values.rows.extend(own.by_ref().take(row - values.rows.len()));
            let value = values.convert(&object)?;
            values.rows.push(value);
        }
        values.rows.extend(own);
        Ok(values.into())
    }

    fn as_texts(&self) -> Option<Self> {
        let all_have_one = self.item_texts().all(|text| text.is_some());
        all_have_one.then(|| Self { values: self.values.clone(), as_texts: true })
    }

    fn longest(&self) -> usize {
        // A text has no more characters than bytes, so few need counting.
        self.item_texts().flatten().fold(0, |longest, text| {
            if text.len() > longest { longest.max(texts::characters(text)) } else { longest }
        })
    }

    fn absent(&self) -> Vec<u8> {
        self.values.rows.iter().map(|value| matches!(value, Value::Absent).into()).collect()
    }

    fn integers<'py>(&self, py: Python<'py>) -> Option<Bound<'py, PyBytes>> {
        let words = self.values.rows.iter().map(|value| match value {
            Value::Integer(digits) => self.values.integer(digits).map(i64::to_ne_bytes),
            _ => None,
        });
        Some(PyBytes::new(py, words.collect::<Option<Vec<_>>>()?.as_flattened()))
    }

    fn encode<'py>(&self, py: Python<'py>) -> PyResult<(Vec<Bound<'py, PyAny>>, Vec<u8>)> {
        let mut known = HashMap::new();
        let (mut distinct, mut codes) = (Vec::new(), Vec::with_capacity(8 * self.__len__()));
        for value in &self.values.rows {
            let identity = match value {
                Value::Other(object) => Identity::Object(object.as_ptr() as usize),
                Value::Absent if !self.as_texts => Identity::Absent,
                Value::Integer(digits) if !self.as_texts => Identity::Integer(self.values.texts.get(digits)),
                _ => Identity::Text(self.values.item_text(value).unwrap_or_default()),
            };
            let code = *known.entry(identity).or_insert(distinct.len());
            if code == distinct.len() {
                distinct.push(self.to_python(py, value)?);
            }
            codes.extend((code as i64).to_ne_bytes());
        }
        Ok((distinct, codes))
    }
}
