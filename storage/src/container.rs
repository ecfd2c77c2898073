//! The value of a container field: a name and any number of typed streams.
//!
//! It is stored as one binary value: the name, then each stream's code and bytes, every length a little-endian `u32`.

/// A stream's four-character, case-sensitive type, such as `JPEG` or `PDF `.
pub type StreamCode = [u8; 4];

/// A container, borrowing from its stored bytes.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Container<'a> {
    /// The file name, or the path of a file stored by reference.
    pub name: &'a str,
    /// The main stream comes first.
    pub streams: Vec<(StreamCode, &'a [u8])>,
}

impl<'a> Container<'a> {
    /// The stored form.
    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        put_counted(&mut out, self.name.as_bytes());
        for (code, bytes) in &self.streams {
            out.extend_from_slice(code);
            put_counted(&mut out, bytes);
        }
        out
    }

    /// Reads what [`Container::encode`] wrote.
    pub fn decode(bytes: &'a [u8]) -> Option<Self> {
        let (name, mut rest) = take_counted(bytes)?;
        let mut streams = Vec::new();
        while !rest.is_empty() {
            let (code, after_code) = rest.split_first_chunk()?;
            let (stream, after_stream) = take_counted(after_code)?;
            streams.push((*code, stream));
            rest = after_stream;
        }
        Some(Self { name: str::from_utf8(name).ok()?, streams })
    }

    /// The bytes of the stream with this code.
    pub fn stream(&self, code: &[u8]) -> Option<&'a [u8]> {
        self.streams.iter().find(|(held, _)| held == code).map(|(_, bytes)| *bytes)
    }
}

fn put_counted(out: &mut Vec<u8>, bytes: &[u8]) {
    out.extend_from_slice(&(bytes.len() as u32).to_le_bytes());
    out.extend_from_slice(bytes);
}

fn take_counted(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let (length, rest) = bytes.split_first_chunk()?;
    rest.split_at_checked(u32::from_le_bytes(*length) as usize)
}
