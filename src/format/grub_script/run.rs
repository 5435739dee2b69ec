//! Runs statements, up to the `linux` command of the default entry.

use super::not_understood;
use super::parse::{Statement, Statements, Word, WordPart, parse};
use crate::base::Result;
use crate::format::grubenv::Environment;

const MAX_SCRIPT_BYTES: usize = 64 << 10;
const MAX_WORD_BYTES: usize = 4096;
const MAX_STEPS: usize = 10_000;
const DISK: &str = "hd0";

/// What one boot does.
#[derive(Debug)]
pub struct Start {
    pub title: String,
    /// The kernel's path, then its arguments.
    pub linux: Vec<String>,
    /// The menu has no countdown.
    pub waits: bool,
    /// The environment block, as the boot leaves it.
    pub saved: Environment,
}

pub fn run(script: &[u8], stored: &Environment) -> Result<Start> {
    if script.len() > MAX_SCRIPT_BYTES {
        return Err(not_understood("so long a script"));
    }
    let script = parse(&String::from_utf8_lossy(script))?;
    let mut grub = Grub { saved: stored.clone(), ..Grub::default() };
    grub.variables.insert("root".into(), format!("{DISK},gpt1"));
    grub.block(&script)?;

    let waits = grub.variable("timeout").parse::<u32>().is_err();
    let index = match grub.variable("default") {
        "" => 0,
        number => number.parse().map_err(|_| not_understood("a default that is no number"))?,
    };
    // GRUB takes the first entry for one that does not exist.
    let chosen = grub.entries.get(index).or(grub.entries.first()).cloned();
    let (title, body) = chosen.ok_or_else(|| not_understood("a script with no menu"))?;
    grub.block(body)?;
    Ok(Start { title, linux: grub.linux, waits, saved: grub.saved })
}

#[derive(Default)]
struct Grub<'a> {
    variables: Environment,
    saved: Environment,
    entries: Vec<(String, &'a Statements)>,
    linux: Vec<String>,
    is_breaking: bool,
    steps: usize,
}

impl<'a> Grub<'a> {
    fn block(&mut self, block: &'a Statements) -> Result<()> {
        for statement in block {
            if !self.is_breaking {
                self.statement(statement)?;
            }
        }
        Ok(())
    }

    fn statement(&mut self, statement: &'a Statement) -> Result<()> {
        match statement {
            Statement::Command(words) => self.command(words).map(drop),
            Statement::If { branches, otherwise } => {
                for (condition, body) in branches {
                    if self.command(condition)? {
                        return self.block(body);
                    }
                }
                self.block(otherwise)
            }
            Statement::For { name, values, body } => {
                for value in self.expand(values)? {
                    self.variables.insert(name.clone(), value);
                    self.block(body)?;
                    if std::mem::take(&mut self.is_breaking) {
                        break;
                    }
                }
                Ok(())
            }
            Statement::MenuEntry { title, body } => {
                let title = self.expand(std::slice::from_ref(title))?.join(" ");
                self.entries.push((title, body));
                Ok(())
            }
        }
    }

    /// Returns whether it succeeded.
    fn command(&mut self, words: &[Word]) -> Result<bool> {
        let words = self.expand(words)?;
        match &words.iter().map(String::as_str).collect::<Vec<_>>()[..] {
            ["[", expression @ .., "]"] | ["test", expression @ ..] => return test(expression),
            ["set", setting] | [setting] if setting.contains('=') => {
                self.variables.extend(setting.split_once('=').map(|(k, v)| (k.into(), v.into())));
            }
            ["load_env"] => self.variables.extend(self.saved.clone()),
            ["save_env", names @ ..] if !names.iter().any(|name| name.starts_with('-')) => {
                for name in names {
                    self.saved.insert((*name).into(), self.variable(name).into());
                }
            }
            ["regexp", "--set", name, "(.+),.+", _] if name.starts_with("1:") => {
                self.variables.insert(name[2..].into(), DISK.into());
            }
            ["break"] => self.is_breaking = true,
            ["linux", ..] => self.linux = words[1..].to_vec(),
            // None of these has a say in which entry starts.
            [] | ["file_env" | "echo" | "insmod" | "serial" | "export" | "initrd", ..] => {}
            ["terminal_input" | "terminal_output", ..] => {}
            [other, ..] => return Err(not_understood(format!("the command \"{other}\""))),
        }
        Ok(true)
    }

    fn variable(&self, name: &str) -> &str {
        self.variables.get(name).map_or("", String::as_str)
    }

    fn expand(&mut self, words: &[Word]) -> Result<Vec<String>> {
        let mut expanded = Vec::new();
        for word in words {
            let mut current: Option<String> = None;
            for part in word {
                match part {
                    WordPart::Text(text) => *current.get_or_insert_default() += text,
                    WordPart::Variable { name, is_quoted: true } => {
                        *current.get_or_insert_default() += self.variable(name);
                    }
                    WordPart::Variable { name, is_quoted: false } => {
                        for (index, piece) in self.variable(name).split_whitespace().enumerate() {
                            expanded.extend(current.take_if(|_| index > 0));
                            *current.get_or_insert_default() += piece;
                        }
                    }
                }
                let is_too_long = current.as_ref().is_some_and(|text| text.len() > MAX_WORD_BYTES);
                if is_too_long || self.steps + expanded.len() > MAX_STEPS {
                    return Err(not_understood("so long a script"));
                }
            }
            expanded.extend(current);
        }
        self.steps += 1 + expanded.len();
        Ok(expanded)
    }
}

fn test(expression: &[&str]) -> Result<bool> {
    // GRUB reads what is not a number as 0.
    let number = |text: &str| text.trim().parse::<i64>().unwrap_or(0);
    let holds = |term: &[&str]| match *term {
        [a, "=" | "==", b] => Ok(a == b),
        [a, "!=", b] => Ok(a != b),
        [a, "-eq", b] => Ok(number(a) == number(b)),
        [a, "-ne", b] => Ok(number(a) != number(b)),
        [a, "-lt", b] => Ok(number(a) < number(b)),
        [a, "-le", b] => Ok(number(a) <= number(b)),
        [a, "-gt", b] => Ok(number(a) > number(b)),
        [a, "-ge", b] => Ok(number(a) >= number(b)),
        ["-z", a] => Ok(a.is_empty()),
        ["-n", a] => Ok(!a.is_empty()),
        _ => Err(not_understood(format!("the test \"{}\"", term.join(" ")))),
    };
    expression.split(|word| *word == "-o").try_fold(false, |any, terms| {
        let mut terms = terms.split(|word| *word == "-a");
        Ok(terms.try_fold(true, |all, term| holds(term).map(|holds| all && holds))? || any)
    })
}
