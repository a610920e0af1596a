//! The table behind every handle.
//!
//! A handle is a number that is never used again, not an address. So one that is closed, or of another type, is
//! found out, and a call that is under way keeps its object while another thread closes the handle.

use std::any::Any;
use std::collections::BTreeMap;
use std::ptr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::error::Failure;
use crate::error::mil1553_result::MIL1553_CLOSED;

struct Table {
    objects: BTreeMap<usize, Arc<dyn Any + Send + Sync>>,
    last: usize,
}

static TABLE: Mutex<Table> = Mutex::new(Table { objects: BTreeMap::new(), last: 0 });

/// A panic has already been reported to the caller who met it, and closing has to work after one.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// An object that C knows by a handle.
pub(crate) trait Handle: Any + Send + Sync + Sized {
    /// What messages call it.
    const NAME: &str;

    fn into_handle(self) -> *mut Self {
        Self::numbered(|_| self)
    }

    /// A handle to an object that has to know its number.
    fn numbered(make: impl FnOnce(usize) -> Self) -> *mut Self {
        let mut table = lock(&TABLE);
        table.last += 1;
        let number = table.last;
        table.objects.insert(number, Arc::new(make(number)));
        ptr::without_provenance_mut(number)
    }

    fn find(handle: *const Self) -> Result<Arc<Self>, Failure> {
        find_in(&lock(&TABLE), handle)
    }

    /// Ends the handle, and gives its object.
    fn remove(handle: *const Self) -> Result<Arc<Self>, Failure> {
        let mut table = lock(&TABLE);
        let object = find_in(&table, handle)?;
        table.objects.remove(&handle.addr());
        if table.objects.is_empty() {
            // An emptied map keeps a node, which leak checkers would list.
            table.objects = BTreeMap::new();
        }
        Ok(object)
    }
}

fn find_in<T: Handle>(table: &Table, handle: *const T) -> Result<Arc<T>, Failure> {
    if handle.is_null() {
        return Err(Failure::invalid(format_args!("the {} is null", T::NAME)));
    }
    let object = table.objects.get(&handle.addr()).and_then(|object| Arc::clone(object).downcast().ok());
    object.ok_or_else(|| Failure::new(MIL1553_CLOSED, format_args!("this is no open {}", T::NAME)))
}
