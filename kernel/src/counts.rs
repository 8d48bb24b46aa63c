//! Counts texts exactly, and hashes each distinct one for the sketches.

use std::hash::BuildHasher;

use hashbrown::hash_table::Entry;
use hashbrown::{DefaultHashBuilder, HashTable};
use pyo3::exceptions::{PyOverflowError, PyValueError};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::{PyDict, PyList, PyString};
use xxhash_rust::xxh3::xxh3_64;

use crate::column::{Column, integers_in};
use crate::texts::{self, Span, Texts};

struct Count {
    item: Span,
    // Wide enough for any number of 64-bit weights that a process could add.
    amount: u128,
}

/// How often each text came.
#[pyclass]
#[derive(Default)]
pub struct Counts {
    texts: Texts,
    /// A count for each distinct text, in order of first occurrence.
    counts: Vec<Count>,
    /// Each item's hash, and its index into `counts`.
    index: HashTable<(u64, usize)>,
    // Seeded at random, so that no producer can choose texts that collide.
    hasher: DefaultHashBuilder,
}

impl Counts {
    fn add(&mut self, item: &[u8], amount: u128) {
        let hash = self.hasher.hash_one(item);
        let is_item =
            |&(other, at): &(u64, usize)| other == hash && self.texts.get(&self.counts[at].item) == item;
        match self.index.entry(hash, is_item, |&(hash, _)| hash) {
            Entry::Occupied(known) => self.counts[known.get().1].amount += amount,
            Entry::Vacant(entry) => {
                entry.insert((hash, self.counts.len()));
                self.counts.push(Count { item: self.texts.push(item), amount });
            }
        }
    }

    fn pairs(&self) -> impl Iterator<Item = (&[u8], u128)> {
        self.counts.iter().map(|count| (self.texts.get(&count.item), count.amount))
    }
}

#[pymethods]
impl Counts {
    #[new]
    #[pyo3(signature = (parts = Vec::new()))]
    fn new(parts: Vec<PyRef<'_, Self>>) -> Self {
        let mut sum = Self::default();
        for part in parts {
            for (item, amount) in part.pairs() {
                sum.add(item, amount);
            }
        }
        sum
    }

    fn __len__(&self) -> usize {
        self.counts.len()
    }

    fn total(&self) -> u128 {
        self.pairs().map(|(_, amount)| amount).sum()
    }

    fn to_dict<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let counts = PyDict::new(py);
        for (item, amount) in self.pairs() {
            let item = texts::to_python(py, item)?;
            // Python's stable interface has no quick way to make an integer of 128 bits.
            match u64::try_from(amount) {
                Ok(narrow) => counts.set_item(item, narrow)?,
                Err(_) => counts.set_item(item, amount)?,
            }
        }
        Ok(counts)
    }

    fn item_hashes(&self) -> Vec<u8> {
        self.pairs().map(|(item, _)| xxh3_64(item).to_ne_bytes()).collect::<Vec<_>>().into_flattened()
    }

    fn murmur_hashes(&self, seed: u32) -> Option<Vec<u8>> {
        let hashes = self.pairs().map(|(item, _)| {
            let is_usual = !item.is_empty() && (item.is_ascii() || str::from_utf8(item).is_ok());
            let (first, second) = mur3::murmurhash3_x64_128(item, seed);
            is_usual.then(|| (u128::from(second) << 64 | u128::from(first)).to_le_bytes())
        });
        Some(hashes.collect::<Option<Vec<_>>>()?.into_flattened())
    }

    fn amounts(&self) -> PyResult<Vec<u8>> {
        let words = self.pairs().map(|(_, amount)| i64::try_from(amount).map(i64::to_ne_bytes));
        let words = words.collect::<Result<Vec<_>, _>>();
        Ok(words.map_err(|_| PyOverflowError::new_err("a count needs over 63 bits"))?.into_flattened())
    }
}

/// Adds each row's item to the cell whose index `cell_indexes` gives. A negative index leaves the row out.
#[pyfunction]
pub fn count(
    mut cells: Vec<PyRefMut<'_, Counts>>,
    cell_indexes: PyBackedBytes,
    items: &Bound<'_, PyAny>,
    weights: Option<Vec<u64>>,
) -> PyResult<()> {
    let rows = integers_in(&cell_indexes).len();
    if items.len()? != rows || weights.as_ref().is_some_and(|weights| weights.len() != rows) {
        return Err(PyValueError::new_err("each item needs one cell index and one weight"));
    }
    let mut add = |row: usize, index: i64, item: &[u8]| {
        if let Some(cell) = usize::try_from(index).ok().and_then(|index| cells.get_mut(index)) {
            cell.add(item, weights.as_ref().map_or(1, |weights| weights[row]).into());
        }
    };
    if let Ok(column) = items.cast::<Column>() {
        for (row, (index, item)) in integers_in(&cell_indexes).zip(column.get().item_texts()).enumerate() {
            add(row, index, item.ok_or_else(|| PyValueError::new_err("an item has no text"))?);
        }
    } else {
        for (row, (index, item)) in integers_in(&cell_indexes).zip(items.cast::<PyList>()?).enumerate() {
            add(row, index, &texts::from_python(item.cast::<PyString>()?)?);
        }
    }
    Ok(())
}
