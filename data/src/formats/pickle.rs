//! Finding the tensors or the arrays in a pickle, whatever else it holds. Nothing in it is run.
//!
//! Any object that is not a tensor counts as a dictionary, which is empty unless items are set on it.

use std::{
    collections::{HashMap, HashSet},
    io::{BufRead, Read},
};

const MAX_OBJECTS: usize = 1 << 24;
const MAX_DEPTH: usize = 16;
const MAX_TEXT: u64 = 1024;

/// Where a tensor's numbers are.
#[derive(Clone)]
pub(crate) struct View {
    /// Such as `torch FloatStorage`.
    pub class: String,
    pub storage: String,
    pub offset: usize,
    pub shape: Vec<usize>,
    pub strides: Vec<usize>,
}

/// Objects refer to each other by their positions in one list, so a cycle costs nothing.
enum Object {
    Other,
    Number(usize),
    /// Text or bytes.
    Text(Vec<u8>),
    List(Vec<usize>),
    /// Keys and values in turn.
    Dict(Vec<usize>),
    Tensor(Box<View>),
}

pub(crate) struct Pickle {
    objects: Vec<Object>,
    root: usize,
    /// The class of each storage that it refers to, by key.
    pub storages: HashMap<String, String>,
}

impl Pickle {
    /// Reads one pickle of the binary protocols, up to its end.
    pub fn read(file: &mut impl BufRead) -> Option<Self> {
        Self::keeping(file, false)
    }

    /// [`Pickle::read`] that also keeps long bytes, and each of NumPy's arrays as the list of its parts.
    pub fn with_arrays(file: &mut impl BufRead) -> Option<Self> {
        Self::keeping(file, true)
    }

    fn keeping(file: &mut impl BufRead, arrays: bool) -> Option<Self> {
        let text = |file: &mut _, len| text(file, len, if arrays { u64::MAX } else { MAX_TEXT });
        let mut this = Self { objects: Vec::new(), root: 0, storages: HashMap::new() };
        let (mut stack, mut marks, mut memo) = (Vec::new(), Vec::new(), HashMap::new());
        while this.objects.len().max(stack.len()).max(marks.len()).max(memo.len()) < MAX_OBJECTS {
            let code = number(file, 1)? as u8;
            let mut last = |count: usize| Some(stack.split_off(stack.len().checked_sub(count)?));
            let object = match code {
                b'.' => return Some(Self { root: stack.pop()?, ..this }),
                0x88 if arrays => Object::Number(1),
                b'N' | 0x88 | 0x89 => Object::Other,
                b'K' => Object::Number(number(file, 1)?),
                b'M' => Object::Number(number(file, 2)?),
                b'J' => Object::Number(number(file, 4)?),
                0x8a => match number(file, 1)? {
                    len @ ..=8 => Object::Number(number(file, len)?),
                    len => text(file, len)?,
                },
                b'G' => text(file, 8)?,
                b'U' | b'C' | 0x8c => number(file, 1).and_then(|len| text(file, len))?,
                b'T' | b'B' | b'X' | 0x8b => number(file, 4).and_then(|len| text(file, len))?,
                0x8d | 0x8e | 0x96 => number(file, 8).and_then(|len| text(file, len))?,
                b'c' => Object::Text(format!("{} {}", line(file)?, line(file)?).into()),
                0x93 => {
                    let names = last(2)?;
                    Object::Text(
                        format!("{} {}", this.text(names[0])?, this.text(names[1])?).into(),
                    )
                }
                b')' | b']' | 0x8f => Object::List(Vec::new()),
                0x85..=0x87 => Object::List(last(usize::from(code - 0x84))?),
                b't' | b'l' | 0x91 => {
                    Object::List(stack.drain(since(&mut marks, &stack)?..).collect())
                }
                b'}' => Object::Dict(Vec::new()),
                b'R' | 0x81 => last(2).map(|call| this.call(call[0], call[1]))?,
                0x92 => last(3).map(|_| Object::Dict(Vec::new()))?,
                b'Q' => {
                    let id = this.list(*stack.last()?).unwrap_or_default();
                    if let [_, class, key, ..] = *id {
                        let (key, class) =
                            (this.text(key)?.to_owned(), this.text(class)?.to_owned());
                        this.storages.insert(key, class);
                    }
                    continue;
                }
                _ => {
                    match code {
                        0x80 => drop(number(file, 1)?),
                        0x95 => drop(number(file, 8)?),
                        b'(' => marks.push(stack.len()),
                        b'b' if arrays => {
                            let parts = this.list(stack.pop()?).map(<[_]>::to_vec);
                            this.objects[*stack.last()?] =
                                parts.map_or(Object::Other, Object::List);
                        }
                        b'0' | b'b' => drop(stack.pop()?),
                        b'1' => stack.truncate(marks.pop()?),
                        b'q' => drop(memo.insert(number(file, 1)?, *stack.last()?)),
                        b'r' => drop(memo.insert(number(file, 4)?, *stack.last()?)),
                        0x94 => drop(memo.insert(memo.len(), *stack.last()?)),
                        b'h' => stack.push(*memo.get(&number(file, 1)?)?),
                        b'j' => stack.push(*memo.get(&number(file, 4)?)?),
                        b'a' | b's' | b'e' | b'u' | 0x90 => {
                            let items = match code {
                                b'a' => last(1)?,
                                b's' => last(2)?,
                                _ => stack.drain(since(&mut marks, &stack)?..).collect(),
                            };
                            match (&mut this.objects[*stack.last()?], code) {
                                (Object::Dict(all), b's' | b'u')
                                | (Object::List(all), b'a' | b'e') => {
                                    all.extend(items);
                                }
                                _ => {}
                            }
                        }
                        _ => return None,
                    }
                    continue;
                }
            };
            stack.push(this.objects.len());
            this.objects.push(object);
        }
        None
    }

    /// The tensors that dictionaries lead to, with dots between the keys.
    pub fn tensors(&self) -> Vec<(String, View)> {
        self.tensors_below(self.root)
    }

    fn tensors_below(&self, root: usize) -> Vec<(String, View)> {
        let (mut found, mut seen) = (Vec::new(), HashSet::new());
        let mut open = vec![(String::new(), root, 0)];
        while let Some((name, id, depth)) = open.pop() {
            match &self.objects[id] {
                Object::Tensor(view) => found.push((name, View::clone(view))),
                Object::Dict(items) if depth < MAX_DEPTH && seen.insert(id) => {
                    let dot = if depth == 0 { "" } else { "." };
                    open.extend(items.chunks_exact(2).rev().filter_map(|item| {
                        Some((format!("{name}{dot}{}", self.text(item[0])?), item[1], depth + 1))
                    }));
                }
                // Of a tuple such as `(weights, optimiser, epoch)`, the first that has any.
                Object::List(items) if depth == 0 => {
                    let dicts =
                        items.iter().filter(|&&id| matches!(self.objects[id], Object::Dict(_)));
                    return dicts
                        .take(MAX_DEPTH)
                        .map(|&id| self.tensors_below(id))
                        .find(|all| !all.is_empty())
                        .unwrap_or_default();
                }
                _ => {}
            }
        }
        found
    }

    /// The texts, if this is a list of texts.
    pub fn texts(&self) -> Option<Vec<&str>> {
        self.list(self.root)?.iter().map(|&id| self.text(id)).collect()
    }

    /// The value under `key`, if this is a dictionary.
    fn get(&self, key: &str) -> Option<usize> {
        let Object::Dict(items) = &self.objects[self.root] else { return None };
        items.chunks_exact(2).find(|item| self.text(item[0]) == Some(key)).map(|item| item[1])
    }

    /// The bytes of the array under `key` with the number of its values, unless it is in Fortran's order.
    fn array(&self, key: &str) -> Option<(&[u8], usize)> {
        let (bytes, shape) = match *self.list(self.get(key)?)? {
            [_, shape, _, is_fortran, bytes] if self.number(is_fortran).is_none() => (bytes, shape),
            [bytes, _, shape, order] if self.text(order) == Some("C") => (bytes, shape),
            _ => return None,
        };
        let Object::Text(bytes) = &self.objects[bytes] else { return None };
        let len = self
            .list(shape)?
            .iter()
            .try_fold(1, |len: usize, &id| len.checked_mul(self.number(id)?))?;
        Some((bytes, len))
    }

    /// The array of single bytes under `key`.
    pub fn bytes(&self, key: &str) -> Option<&[u8]> {
        self.array(key).filter(|(bytes, len)| bytes.len() == *len).map(|own| own.0)
    }

    /// The whole numbers in the list or the array under `key`.
    pub fn numbers(&self, key: &str) -> Option<Vec<usize>> {
        let Some((bytes, len)) = self.array(key) else {
            return self.list(self.get(key)?)?.iter().map(|&id| self.number(id)).collect();
        };
        let size = bytes.len().checked_div(len).filter(|size| (1..=8).contains(size))?;
        bytes.chunks(size).map(|mut own| number(&mut own, size)).collect()
    }

    /// The texts in the list under `key`.
    pub fn names(&self, key: &str) -> Option<Vec<&str>> {
        self.list(self.get(key)?)?.iter().map(|&id| self.text(id)).collect()
    }

    fn call(&self, function: usize, arguments: usize) -> Object {
        match (self.text(function), self.list(arguments)) {
            // Python 3 writes bytes for protocol 2 as text in Latin-1.
            (Some("_codecs encode"), Some(&[text, _])) if let Some(text) = self.text(text) => {
                return Object::Text(text.chars().map(|own| own as u8).collect());
            }
            (Some(name), Some(parts)) if name.ends_with("numeric _frombuffer") => {
                return Object::List(parts.to_vec());
            }
            _ => {}
        }
        let view = || match (self.text(function)?, self.list(arguments)?) {
            ("torch._utils _rebuild_tensor_v2", &[storage, offset, shape, strides, ..]) => {
                let &[_, class, key, ..] = self.list(storage)? else { return None };
                let sizes = |id| {
                    let all = self.list(id).filter(|all| all.len() <= 8)?;
                    all.iter().map(|&id| self.number(id)).collect::<Option<Vec<_>>>()
                };
                Some(Box::new(View {
                    class: self.text(class)?.to_owned(),
                    storage: self.text(key)?.to_owned(),
                    offset: self.number(offset)?,
                    shape: sizes(shape)?,
                    strides: sizes(strides)?,
                }))
            }
            ("torch._utils _rebuild_parameter", &[tensor, ..]) => match &self.objects[tensor] {
                Object::Tensor(view) => Some(view.clone()),
                _ => None,
            },
            _ => None,
        };
        view().map_or(Object::Dict(Vec::new()), Object::Tensor)
    }

    fn text(&self, id: usize) -> Option<&str> {
        if let Object::Text(text) = &self.objects[id] { str::from_utf8(text).ok() } else { None }
    }

    fn number(&self, id: usize) -> Option<usize> {
        if let Object::Number(number) = self.objects[id] { Some(number) } else { None }
    }

    fn list(&self, id: usize) -> Option<&[usize]> {
        if let Object::List(items) = &self.objects[id] { Some(items) } else { None }
    }
}

/// The place of the last mark, which this removes.
fn since(marks: &mut Vec<usize>, stack: &[usize]) -> Option<usize> {
    marks.pop().filter(|&mark| mark <= stack.len())
}

/// A number of up to eight bytes, least significant first.
pub(super) fn number(file: &mut impl Read, len: usize) -> Option<usize> {
    let mut bytes = [0; 8];
    file.read_exact(&mut bytes[..len]).ok()?;
    u64::from_le_bytes(bytes).try_into().ok()
}

/// What is longer than the `most` is passed over.
fn text(file: &mut impl Read, len: usize, most: u64) -> Option<Object> {
    let (mut bytes, mut rest) = (Vec::new(), file.take(len as u64));
    if len as u64 > most {
        return std::io::copy(&mut rest, &mut std::io::sink()).ok().map(|_| Object::Other);
    }
    rest.read_to_end(&mut bytes).ok()?;
    Some(Object::Text(bytes))
}

fn line(file: &mut impl BufRead) -> Option<String> {
    let mut line = String::new();
    file.take(MAX_TEXT).read_line(&mut line).ok()?;
    Some(line.trim_end().to_owned())
}
