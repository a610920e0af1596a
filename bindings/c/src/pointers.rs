//! Checks C's pointers, and turns them into Rust's references.

use std::ffi::{CStr, c_char};
use std::ptr::NonNull;
use std::slice;

use crate::error::Failure;

/// The caller's place for a result. It is checked before the work, so that nothing is done and then lost.
pub(crate) struct Out<T>(NonNull<T>);

impl<T> Out<T> {
    /// # Safety
    ///
    /// `place` is null, or can be written for as long as the result lives.
    pub(crate) unsafe fn new(name: &str, place: *mut T) -> Result<Self, Failure> {
        Ok(Self(checked(name, place)?))
    }

    /// # Safety
    ///
    /// As for `new`.
    pub(crate) unsafe fn optional(name: &str, place: *mut T) -> Result<Option<Self>, Failure> {
        if place.is_null() { Ok(None) } else { Ok(Some(Self(checked(name, place)?))) }
    }

    pub(crate) fn put(&self, value: T) {
        // SAFETY: it is aligned, and the maker of `self` vouched that it can be written.
        unsafe { self.0.write(value) }
    }
}

impl Out<u16> {
    /// # Safety
    ///
    /// The place has room for all of `words`.
    pub(crate) unsafe fn put_all(&self, words: &[u16]) {
        // SAFETY: the caller vouches for the room, and C's memory cannot overlap `words`, which are ours.
        unsafe { self.0.copy_from_nonoverlapping(NonNull::from(words).cast(), words.len()) }
    }
}

impl<T> Out<*mut T> {
    /// The place for a new handle, which is null unless the call succeeds.
    ///
    /// # Safety
    ///
    /// As for `new`.
    pub(crate) unsafe fn handle(name: &str, place: *mut *mut T) -> Result<Self, Failure> {
        let out = Self(checked(name, place)?);
        out.put(std::ptr::null_mut());
        Ok(out)
    }
}

fn checked<T>(name: &str, pointer: *mut T) -> Result<NonNull<T>, Failure> {
    match NonNull::new(pointer) {
        None => Err(Failure::invalid(format_args!("{name} is null"))),
        Some(pointer) if !pointer.is_aligned() => Err(Failure::invalid(format_args!("{name} is not aligned"))),
        Some(pointer) => Ok(pointer),
    }
}

/// # Safety
///
/// `value` is null, or can be read.
pub(crate) unsafe fn read<T: Copy>(name: &str, value: *const T) -> Result<T, Failure> {
    let value = checked(name, value.cast_mut())?;
    // SAFETY: it is aligned and not null, and the caller vouches for the rest.
    Ok(unsafe { value.read() })
}

/// An array of at most `most` items. An empty one may be null.
///
/// # Safety
///
/// `items` is null, or has `count` items that stay unchanged during `'a`.
pub(crate) unsafe fn array<'a, T>(name: &str, items: *const T, count: usize, most: usize) -> Result<&'a [T], Failure> {
    if count > most {
        return Err(Failure::invalid(format_args!("{name} has a length of {count}, and the most is {most}")));
    }
    if count == 0 {
        return Ok(&[]);
    }
    let items = checked(name, items.cast_mut())?;
    // SAFETY: it is aligned and not null, and the caller vouches for the rest.
    Ok(unsafe { slice::from_raw_parts(items.as_ptr(), count) })
}

/// # Safety
///
/// `text` is null, or ends in a zero and stays unchanged during `'a`.
pub(crate) unsafe fn text<'a>(name: &str, text: *const c_char) -> Result<&'a str, Failure> {
    let text = checked(name, text.cast_mut())?;
    // SAFETY: it is not null, and the caller vouches for the rest.
    let text = unsafe { CStr::from_ptr(text.as_ptr()) };
    text.to_str().map_err(|_| Failure::invalid(format_args!("{name} is not UTF-8")))
}

/// # Safety
///
/// As for [`text`].
pub(crate) unsafe fn optional_text<'a>(name: &str, given: *const c_char) -> Result<Option<&'a str>, Failure> {
    if given.is_null() {
        return Ok(None);
    }
    // SAFETY: the caller's promise is the same.
    unsafe { text(name, given) }.map(Some)
}
