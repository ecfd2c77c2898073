//! Reading and filling containers.

use fmgate_storage::{Container, StreamCode};

use super::Kernel;
use crate::error::{Result, SqlError, SqlState};
use crate::values::excerpt;

/// The name of a container that was filled without one.
const NO_NAME: &str = "?";

/// The stream codes of FileMaker's guides, with the file extensions that stand for them.
const STREAMS: &[(&StreamCode, &[&str])] = &[
    (b"FILE", &[]),
    (b"JPEG", &["jpg", "jpeg"]),
    (b"GIFf", &["gif"]),
    (b"PNGf", &["png"]),
    (b"TIFF", &["tif", "tiff"]),
    (b"PDF ", &["pdf"]),
    (b"BMPf", &["bmp"]),
    (b"EPS ", &["eps"]),
    (b"JP2 ", &[]),
    (b"PCD ", &[]),
    (b"snd ", &[]),
    (b".SGI", &[]),
    (b"8BPS", &[]),
    (b"EMBO", &[]),
    (b"EMF+", &[]),
    (b"FORK", &[]),
    (b"FPix", &[]),
    (b"META", &[]),
    (b"METO", &[]),
    (b"moov", &[]),
    (b"PICT", &[]),
    (b"PNTG", &[]),
    (b"qtif", &[]),
    (b"TPIC", &[]),
    (b"XMLO", &[]),
    (b"SIZE", &[]),
    (b"FNAM", &[]),
    (b"MAIN", &[]),
];

/// Codes are case-sensitive. The blank that pads a code to four characters may be left out.
pub(crate) fn stream_code(text: &str) -> Result<StreamCode> {
    let known =
        STREAMS.iter().find(|(code, _)| code.as_slice() == text.as_bytes() || code.trim_ascii_end() == text.as_bytes());
    known.map(|(code, _)| **code).ok_or_else(|| {
        let error =
            SqlState::InvalidParameterValue.error(format!("'{}' is not a container stream code", excerpt(text)));
        error.hint("Codes are case-sensitive, such as 'FILE', 'JPEG', 'GIFf', 'PNGf', 'TIFF' and 'PDF '.").fql(43)
    })
}

fn open(stored: &[u8]) -> Result<Container<'_>> {
    Container::decode(stored).ok_or_else(|| SqlError::internal("a container is malformed"))
}

/// What a plain SELECT gives: the file or JPEG data, and NULL for anything else.
pub(crate) const PLAIN_BYTES: Kernel = Kernel::total("plain bytes", |args| {
    args.map1(|stored| open(stored).map(|container| container.stream(b"FILE").or_else(|| container.stream(b"JPEG"))))
});

/// What is stored elsewhere when a container is copied as bytes. A reference has none, and must not vanish.
pub(crate) const BYTES_TO_STORE: Kernel = Kernel::partial("bytes to store", |args| {
    args.map1(|stored| {
        main_stream(stored)?.ok_or_else(|| {
            let reference = excerpt(name(stored).unwrap_or(NO_NAME));
            SqlState::InvalidParameterValue
                .error(format!("the container holds no bytes, only the reference \"{reference}\""))
        })
    })
});

pub(super) fn main_stream(stored: &[u8]) -> Result<Option<&[u8]>> {
    Ok(open(stored)?.streams.first().map(|(_, bytes)| *bytes))
}

pub(super) fn name(stored: &[u8]) -> Result<&str> {
    Ok(open(stored)?.name)
}

/// Plain bytes are stored as a file, so that a plain SELECT gives them back.
pub(super) fn of_bytes(bytes: &[u8]) -> Vec<u8> {
    Container { name: NO_NAME, streams: vec![(*b"FILE", bytes)] }.encode()
}

/// Text is a reference to a file that is not stored.
pub(super) fn of_reference(path: &str) -> Vec<u8> {
    Container { name: path, streams: Vec::new() }.encode()
}

pub(crate) const GET_AS: Kernel = Kernel::partial("getas", |args| {
    args.map2(|stored, code| {
        let container = open(stored)?;
        Ok(match &stream_code(code)? {
            b"MAIN" => main_stream(stored)?,
            b"FNAM" => Some(container.name.as_bytes()),
            code => container.stream(code),
        })
    })
});

pub(crate) const PUT_AS: Kernel = Kernel::partial("putas", |args| {
    args.map2(|bytes: &[u8], code| match &stream_code(code)? {
        b"MAIN" | b"FNAM" => {
            Err(SqlState::InvalidParameterValue.error(format!("the stream '{code}' can only be read")).fql(43))
        }
        code => Ok(Container { name: NO_NAME, streams: vec![(*code, bytes)] }.encode()),
    })
});

/// `bytes AS 'plan.pdf'`: the extension picks the stream.
pub(crate) const NAMED_FILE: Kernel = Kernel::total("named file", |args| {
    args.map2(|bytes: &[u8], name: &str| {
        let extension = name.rsplit_once('.').map_or("", |(_, extension)| extension).to_ascii_lowercase();
        let (code, _) =
            STREAMS.iter().find(|(_, extensions)| extensions.contains(&extension.as_str())).unwrap_or(&STREAMS[0]);
        Ok(Container { name: if name.is_empty() { NO_NAME } else { name }, streams: vec![(**code, bytes)] }.encode())
    })
});
