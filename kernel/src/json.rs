//! Reads scalars out of JSON objects, and declines any message that is unusual.

use jiter::{Jiter, JiterError, Peek};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyList};

use crate::column::{Column, Value, Values};

/// Python limits how many digits it turns into an integer. This is far below any such limit.
const MAX_DIGITS: usize = 100;

/// The message is left for Python to read.
struct Declined;

impl From<JiterError> for Declined {
    fn from(_: JiterError) -> Self {
        Self
    }
}

impl From<PyErr> for Declined {
    fn from(_: PyErr) -> Self {
        Self
    }
}

/// A node of the projection: a member of an object that some column's path leads to or through.
#[derive(Default)]
struct Member {
    name: String,
    /// Its index into `Batch::last_seen_in`.
    number: usize,
    /// The columns that take its value.
    columns: Vec<usize>,
    inner: Vec<Member>,
}

/// Reads a fixed set of columns out of batches of JSON objects.
#[pyclass(frozen)]
pub struct JsonReader {
    root: Member,
    members: usize,
    columns: usize,
    max_bytes: usize,
}

#[pymethods]
impl JsonReader {
    #[new]
    fn new(columns: Vec<Vec<Vec<String>>>, max_bytes: usize) -> Self {
        let mut reader = Self { root: Member::default(), members: 0, columns: columns.len(), max_bytes };
        for (column, paths) in columns.into_iter().enumerate() {
            for path in paths {
                reader.member_at(path).columns.push(column);
            }
        }
        reader
    }

    fn read(&self, payloads: &Bound<'_, PyList>) -> (Vec<Column>, Vec<usize>) {
        let empty = |_| Values { rows: Vec::with_capacity(payloads.len()), ..Values::default() };
        let mut batch = Batch {
            py: payloads.py(),
            columns: (0..self.columns).map(empty).collect(),
            message: 0,
            last_seen_in: vec![usize::MAX; self.members],
        };
        let mut declined = Vec::new();
        for (message, payload) in payloads.iter().enumerate() {
            let json = payload.cast_exact::<PyBytes>().map(|bytes| bytes.as_bytes());
            let json = json.ok().filter(|json| json.len() <= self.max_bytes);
            if json.is_none_or(|json| batch.add_row(message, json, &self.root).is_err()) {
                declined.push(message);
            }
        }
        (batch.columns.into_iter().map(Column::from).collect(), declined)
    }
}

impl JsonReader {
    /// Returns the member at a path, and adds any on the way that is missing.
    fn member_at(&mut self, path: Vec<String>) -> &mut Member {
        let mut member = &mut self.root;
        for name in path {
            let index = member.inner.iter().position(|one| one.name == name).unwrap_or_else(|| {
                member.inner.push(Member { name, number: self.members, ..Member::default() });
                self.members += 1;
                member.inner.len() - 1
            });
            member = &mut member.inner[index];
        }
        member
    }
}

/// The columns of one batch, while they are being read.
struct Batch<'py> {
    py: Python<'py>,
    columns: Vec<Values>,
    message: usize,
    /// For each member of the projection, the last message that had it. This finds a repeated key.
    last_seen_in: Vec<usize>,
}

impl Batch<'_> {
    /// Adds a message's row to every column, or to none if the message is declined.
    fn add_row(&mut self, message: usize, json: &[u8], root: &Member) -> Result<(), Declined> {
        self.message = message;
        for column in &mut self.columns {
            column.rows.push(Value::Absent);
        }
        let mut jiter = Jiter::new(json);
        let result = self.read_object(&mut jiter, root).and_then(|()| Ok(jiter.finish()?));
        if result.is_err() {
            for column in &mut self.columns {
                column.rows.pop();
            }
        }
        result
    }

    fn read_object(&mut self, jiter: &mut Jiter, object: &Member) -> Result<(), Declined> {
        let mut key = jiter.next_object()?;
        while let Some(name) = key {
            match object.inner.iter().find(|member| member.name == name) {
                Some(member) => self.read_member(jiter, member)?,
                None => jiter.next_skip()?,
            }
            key = jiter.next_key()?;
        }
        Ok(())
    }

    fn read_member(&mut self, jiter: &mut Jiter, member: &Member) -> Result<(), Declined> {
        if std::mem::replace(&mut self.last_seen_in[member.number], self.message) == self.message {
            return Err(Declined);
        }
        let py = self.py;
        match jiter.peek()? {
            Peek::Object if member.columns.is_empty() => self.read_object(jiter, member),
            Peek::Object | Peek::Array => Err(Declined),
            Peek::Null => Ok(jiter.known_null()?),
            Peek::String => {
                let text = jiter.known_str()?.as_bytes();
                self.set(member, |column| Value::Text(column.texts.push(text)))
            }
            peek @ (Peek::True | Peek::False) => {
                let value = Value::other(py, jiter.known_bool(peek)?)?;
                self.set(member, |_| value.clone())
            }
            peek => match jiter.known_number_bytes(peek)? {
                number if number.len() > MAX_DIGITS || number == b"-0" => Err(Declined),
                number if number.iter().all(|&byte| byte == b'-' || byte.is_ascii_digit()) => {
                    self.set(member, |column| Value::Integer(column.texts.push(number)))
                }
                number => {
                    let value = Value::other(py, finite_float(number).ok_or(Declined)?)?;
                    self.set(member, |_| value.clone())
                }
            },
        }
    }

    /// Puts a value into the member's columns. Declines a message with values at two of a column's paths.
    fn set(&mut self, member: &Member, value: impl Fn(&mut Values) -> Value) -> Result<(), Declined> {
        for &index in &member.columns {
            let column = &mut self.columns[index];
            let value = value(column);
            match column.rows.last_mut() {
                Some(row @ Value::Absent) => *row = value,
                _ => return Err(Declined),
            }
        }
        Ok(())
    }
}

fn finite_float(number: &[u8]) -> Option<f64> {
    str::from_utf8(number).ok()?.parse().ok().filter(|float: &f64| float.is_finite())
}
