//! Decodes one xz block on its own, by presenting it to liblzma as a stream of one block.

use liblzma::stream::{Action, Error as LzmaError, Status, Stream};

use super::{Block, MAX_DECODER_MEMORY};
use crate::base::error::ensure;
use crate::base::{Bytes, Error, Readable, Result};

const INPUT_CHUNK: Bytes = Bytes(256 << 10);

pub struct BlockReader<'a> {
    file: &'a dyn Readable,
    block: &'a Block,
    state: Decoding,
}

/// How far a reader has got. It can be kept without the file.
pub struct Decoding {
    decoder: Stream,
    input: Vec<u8>,
    input_used: usize,
    packed_read: Bytes,
    trailer: Option<Vec<u8>>,
}

impl<'a> BlockReader<'a> {
    pub fn new(file: &'a dyn Readable, block: &'a Block) -> Result<Self> {
        let state = Decoding {
            decoder: Stream::new_stream_decoder(MAX_DECODER_MEMORY.0, 0).map_err(Error::failure)?,
            input: block.lone_header(),
            input_used: 0,
            packed_read: Bytes(0),
            trailer: Some(block.lone_trailer()),
        };
        Ok(Self { file, block, state })
    }

    /// `state` is from [`BlockReader::pause`] on the same block.
    pub fn resume(file: &'a dyn Readable, block: &'a Block, state: Decoding) -> Self {
        Self { file, block, state }
    }

    pub fn pause(self) -> Decoding {
        self.state
    }

    /// The offset, in the whole file's unpacked data, of the next byte.
    pub fn position(&self) -> Bytes {
        self.block.unpacked.start + Bytes(self.state.decoder.total_out())
    }

    pub fn fill(&mut self, mut buffer: &mut [u8]) -> Result<()> {
        while !buffer.is_empty() {
            let (produced, status) = self.step(buffer)?;
            buffer = &mut buffer[produced..];
            ensure!(buffer.is_empty() || status != Status::StreamEnd, "{}", self.corrupt());
        }
        Ok(())
    }

    /// After the last byte: has the decoder check the block's checksum and sizes.
    pub fn finish(mut self) -> Result<()> {
        loop {
            let (produced, status) = self.step(&mut [0])?;
            ensure!(produced == 0, "{}", self.corrupt());
            if status == Status::StreamEnd {
                return Ok(());
            }
        }
    }

    fn step(&mut self, output: &mut [u8]) -> Result<(usize, Status)> {
        if self.state.input_used == self.state.input.len() {
            self.refill()?;
        }
        let (read, written) = (self.state.decoder.total_in(), self.state.decoder.total_out());
        let status = match self.state.decoder.process(
            &self.state.input[self.state.input_used..],
            output,
            Action::Run,
        ) {
            Err(LzmaError::MemLimit) => Err(Error::limit(format!(
                "decoding it needs more memory than the limit of {MAX_DECODER_MEMORY}"
            ))),
            // `MemNeeded` is how the crate reports that the input ran out.
            Err(_) | Ok(Status::MemNeeded) => Err(self.corrupt()),
            Ok(status) => Ok(status),
        }?;
        self.state.input_used += (self.state.decoder.total_in() - read) as usize;
        Ok(((self.state.decoder.total_out() - written) as usize, status))
    }

    fn refill(&mut self) -> Result<()> {
        let len = INPUT_CHUNK.min(self.block.packed_len() - self.state.packed_read);
        self.state.input_used = 0;
        if len == Bytes(0) {
            self.state.input = self.state.trailer.take().unwrap_or_default();
            return Ok(());
        }
        self.state.input.resize(len.len(), 0);
        self.file
            .read_within(self.block.packed_at + self.state.packed_read, &mut self.state.input)?;
        self.state.packed_read += len;
        Ok(())
    }

    fn corrupt(&self) -> Error {
        Error::damage(format!("the xz block at byte {} is corrupt", self.block.packed_at.0))
    }
}
