//! Stores texts as UTF-8, in which a lone surrogate takes three bytes as with Python's `surrogatepass`.

use std::borrow::Cow;
use std::ops::Range;

use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyString};

pub fn from_python<'a>(text: &'a Bound<'_, PyString>) -> PyResult<Cow<'a, [u8]>> {
    if let Ok(valid) = text.to_str() {
        return Ok(valid.as_bytes().into());
    }
    let encoded = text.call_method1("encode", ("utf-8", "surrogatepass"))?;
    Ok(encoded.extract::<&[u8]>()?.to_vec().into())
}

pub fn to_python<'py>(py: Python<'py>, text: &[u8]) -> PyResult<Bound<'py, PyAny>> {
    match PyString::from_bytes(py, text) {
        Ok(valid) => Ok(valid.into_any()),
        Err(_) => PyBytes::new(py, text).call_method1("decode", ("utf-8", "surrogatepass")),
    }
}

/// Counts the characters in a text.
pub fn characters(text: &[u8]) -> usize {
    let continues_one = |byte: u8| byte & 0xC0 == 0x80;
    text.iter().filter(|&&byte| !continues_one(byte)).count()
}

/// Many texts, end to end in one allocation.
#[derive(Clone, Default)]
pub struct Texts(Vec<u8>);

/// Where one text lies in a `Texts`.
pub type Span = Range<usize>;

impl Texts {
    pub fn push(&mut self, text: &[u8]) -> Span {
        let start = self.0.len();
        self.0.extend_from_slice(text);
        start..self.0.len()
    }

    pub fn get(&self, span: &Span) -> &[u8] {
        &self.0[span.clone()]
    }
}
