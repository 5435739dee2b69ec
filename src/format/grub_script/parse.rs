//! Turns a script into statements.

use std::iter::Peekable;
use std::str::Chars;

use super::not_understood;
use crate::base::{Error, Result};

const MAX_DEPTH: usize = 16;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum WordPart {
    Text(String),
    /// Without quotes, its value is split into words.
    Variable {
        name: String,
        is_quoted: bool,
    },
}

pub type Word = Vec<WordPart>;
pub type Statements = Vec<Statement>;

#[derive(Debug)]
pub enum Statement {
    Command(Vec<Word>),
    If { branches: Vec<(Vec<Word>, Statements)>, otherwise: Statements },
    For { name: String, values: Vec<Word>, body: Statements },
    MenuEntry { title: Word, body: Statements },
}

#[derive(PartialEq)]
enum Token {
    Word(Word),
    /// Of a command.
    End,
}

pub fn parse(script: &str) -> Result<Statements> {
    let mut parser = Parser(tokens(script)?.into_iter().peekable());
    Ok(parser.block(&[], 0)?.0)
}

/// The word's text, if it has no variable in it.
pub fn plain(word: &Word) -> &str {
    match &word[..] {
        [WordPart::Text(text)] => text,
        _ => "",
    }
}

fn tokens(script: &str) -> Result<Vec<Token>> {
    let (mut rest, mut tokens) = (script.chars().peekable(), Vec::new());
    while let Some(&next) = rest.peek() {
        match next {
            '#' => while rest.next_if(|c| *c != '\n').is_some() {},
            '\n' | ';' => tokens.extend(rest.next().map(|_| Token::End)),
            ' ' | '\t' | '\r' => drop(rest.next()),
            _ => tokens.push(Token::Word(word(&mut rest)?)),
        }
    }
    Ok(tokens)
}

fn word(rest: &mut Peekable<Chars>) -> Result<Word> {
    let (mut parts, mut quote) = (Word::new(), None);
    let push = |parts: &mut Word, text: Option<char>| match parts.last_mut() {
        Some(WordPart::Text(so_far)) => so_far.extend(text),
        _ => parts.push(WordPart::Text(text.into_iter().collect())),
    };
    while let Some(c) = rest.next_if(|c| quote.is_some() || !" \t\r\n;".contains(*c)) {
        match (c, quote) {
            ('"' | '\'', None) => {
                quote = Some(c);
                push(&mut parts, None);
            }
            _ if Some(c) == quote => quote = None,
            ('$', None | Some('"')) => {
                parts
                    .push(WordPart::Variable { name: variable(rest)?, is_quoted: quote.is_some() });
            }
            ('\\', None | Some('"')) | ('|' | '&' | '<' | '>' | '\0', None) => {
                return Err(not_understood(format!("the character {c}")));
            }
            _ => push(&mut parts, Some(c)),
        }
    }
    quote.map_or(Ok(parts), |_| Err(Error::damage("it ends within a quote")))
}

fn variable(rest: &mut Peekable<Chars>) -> Result<String> {
    let is_braced = rest.next_if_eq(&'{').is_some();
    let name: String =
        std::iter::from_fn(|| rest.next_if(|c| c.is_ascii_alphanumeric() || *c == '_')).collect();
    if rest.peek().is_none() && (is_braced || name.is_empty()) {
        return Err(Error::damage("it ends within the name of a variable"));
    }
    if name.is_empty() || (is_braced && rest.next() != Some('}')) {
        return Err(not_understood(format!("the variable ${name}")));
    }
    Ok(name)
}

struct Parser(Peekable<std::vec::IntoIter<Token>>);

impl Parser {
    /// Statements up to one of `closers`, which is returned too.
    fn block(
        &mut self,
        closers: &[&'static str],
        depth: usize,
    ) -> Result<(Statements, &'static str)> {
        if depth > MAX_DEPTH {
            return Err(not_understood("so deep a nesting"));
        }
        let mut block = Statements::new();
        while let Some(token) = self.0.next() {
            let Token::Word(first) = token else { continue };
            if let Some(closer) = closers.iter().find(|closer| **closer == plain(&first)) {
                return Ok((block, closer));
            }
            block.push(match plain(&first) {
                "if" => self.conditional(depth + 1)?,
                "for" => self.repetition(depth + 1)?,
                "menuentry" => self.menu_entry(depth + 1)?,
                _ => Statement::Command([vec![first], self.words()].concat()),
            });
        }
        let cut =
            |closer| Error::damage(format!("it ends within a block that lacks its \"{closer}\""));
        closers.last().map_or(Ok((block, "")), |closer| Err(cut(closer)))
    }

    fn conditional(&mut self, depth: usize) -> Result<Statement> {
        let mut branches = Vec::new();
        loop {
            let condition = self.words();
            self.expect("then")?;
            let (body, closer) = self.block(&["elif", "else", "fi"], depth)?;
            branches.push((condition, body));
            let otherwise = match closer {
                "elif" => continue,
                "else" => self.block(&["fi"], depth)?.0,
                _ => Statements::new(),
            };
            return Ok(Statement::If { branches, otherwise });
        }
    }

    fn repetition(&mut self, depth: usize) -> Result<Statement> {
        let name = self.word().map(|name| plain(&name).to_owned()).unwrap_or_default();
        self.expect("in")?;
        let values = self.words();
        self.expect("do")?;
        Ok(Statement::For { name, values, body: self.block(&["done"], depth)?.0 })
    }

    fn menu_entry(&mut self, depth: usize) -> Result<Statement> {
        let title = self.word().unwrap_or_default();
        while plain(&self.word().ok_or_else(|| self.missing("{"))?) != "{" {}
        Ok(Statement::MenuEntry { title, body: self.block(&["}"], depth)?.0 })
    }

    fn word(&mut self) -> Option<Word> {
        match self.0.next_if(|token| *token != Token::End)? {
            Token::Word(word) => Some(word),
            Token::End => None,
        }
    }

    /// The rest of the command.
    fn words(&mut self) -> Vec<Word> {
        std::iter::from_fn(|| self.word()).collect()
    }

    fn expect(&mut self, keyword: &str) -> Result<()> {
        while self.0.next_if_eq(&Token::End).is_some() {}
        self.word()
            .filter(|word| plain(word) == keyword)
            .map(drop)
            .ok_or_else(|| self.missing(keyword))
    }

    fn missing(&mut self, keyword: &str) -> Error {
        match self.0.peek() {
            None => Error::damage(format!("it ends before the \"{keyword}\" of a block")),
            Some(_) => not_understood(format!("a block that lacks its \"{keyword}\"")),
        }
    }
}
