"""A Mininet node whose shell survives what users run in it.

Mininet knows that a command is over when the shell prints its prompt, the byte 127, and otherwise waits for ever.
"""

import codecs
import os
import re
import shlex
from typing import Any

from mininet.node import Node

from p4replica.errors import InputError

# A terminal cuts longer lines short.
LONGEST_LINE = 4095
# A code point that no text holds. PS1 spells it in octal, so not even `env` prints it.
_PROMPT = "\ufdd0"
_AS_MININET_READS = {ord(_PROMPT): "\x7f", 0x7F: "\\x7f"}
_PS1 = "".join(f"\\{byte:o}" for byte in _PROMPT.encode())
# This process is the node's, so its namespaces and interfaces outlast any one shell. $0 is the node's name.
_KEEPER = f"""
set -m; trap : INT
export PS1='{_PS1}' HISTFILE= PROMPT_COMMAND='set +m; unset PROMPT_COMMAND'
while stty -echo; do
    bash --norc --noediting -is "mininet:$0"
    echo "the shell of $0 has ended, and a new one takes its place"
    # A shell that was only stopped must not pile up, nor one that cannot start spin.
    kill -9 %% 2>/dev/null; sleep 0.1
done
"""


class _Decoder:
    """Decodes any bytes that a shell prints, and passes Mininet a 127 only for the prompt."""

    def __init__(self) -> None:
        self._utf8 = codecs.getincrementaldecoder("utf-8")("backslashreplace")

    def decode(self, data: bytes) -> str:
        return self._utf8.decode(data).translate(_AS_MININET_READS)


class ShellNode(Node):  # type: ignore[misc]
    """The base of our hosts and switches. If its shell ends, another takes its place in the same namespaces."""

    has_keyboard = False
    """Whether someone can answer a command that reads its input."""
    _pid_follows = False

    def startShell(self, mnopts: str | None = None) -> None:
        """Start the shell as Mininet does, with a decoder that no output can upset."""
        self.decoder = _Decoder()
        super().startShell(mnopts)

    def _popen(self, cmd: list[str], **parameters: Any) -> Any:
        if self.shell is None:
            cmd = [*cmd[: cmd.index("env")], "bash", "-c", _KEEPER, self.name]
        return super()._popen(cmd, **parameters)

    def sendCmd(self, *words: Any, printPid: bool = False, **_: Any) -> None:
        """Start a command through `eval`, so that an unclosed quote is an error and no reason to wait for more."""
        is_one_list = len(words) == 1 and isinstance(words[0], list)
        command = " ".join(map(str, words[0] if is_one_list else words))
        in_background = command.endswith("&")
        line = "eval " + shlex.quote(f"mnexec -p {command}" if printPid else command)
        if not self.has_keyboard:
            line += " </dev/null"
        if in_background:
            line += r'; printf "\001%d\n" $!'
        self._pid_follows = printPid or in_background
        if max(map(len, os.fsencode(line).split(b"\n"))) >= LONGEST_LINE:
            raise InputError(f"this command is too long for the shell of {self.name}: put it in a file, and run that")
        super().sendCmd(line)

    def write(self, data: str) -> None:
        """Pass text to the shell, also if it stands for bytes that are not UTF-8."""
        os.write(self.stdin.fileno(), os.fsencode(data))

    def monitor(self, timeoutms: int | None = None, findPid: bool = True) -> str:
        """Return what the running command has printed since the last call."""
        # After a byte 1, Mininet waits for a process id.
        text: str = super().monitor(timeoutms, findPid and self._pid_follows)
        # It hides the shell's notice of a new job only if that comes in one read with the id.
        return re.sub(r"\[\d+\] \d+\r\n", "", text) if self._pid_follows else text
