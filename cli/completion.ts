// Scripts for bash and zsh, made from the commands as they are defined.
import { Argument, type Command } from 'commander';
import { print } from './output.js';

/** What may follow some words, and those of its flags that take a value. */
interface Place {
  path: string;
  commands: string[];
  flags: string[];
  valued: string[];
}

function placesOf(command: Command, path = ''): Place[] {
  const help = command.createHelp();
  const options = help.visibleOptions(command);
  const namesOf = (some: typeof options): string[] =>
    some.flatMap(({ short, long }) => [short ?? [], long ?? []].flat());
  const own = {
    path,
    commands: help.visibleCommands(command).map((each) => each.name()),
    flags: namesOf(options),
    valued: namesOf(options.filter(({ required }) => required)),
  };
  return [own, ...command.commands.flatMap((each) => placesOf(each, `${path}/${each.name()}`))];
}

/** Both shells read this. It sets `choices` to what may come, or to nothing if that is a file. */
function chooser(program: Command): string {
  const cases = placesOf(program).map(
    ({ path, commands, flags, valued }) =>
      `    '${path}') subs='${commands.join(' ')}' flags='${flags.join(' ')}' valued='${valued.join(' ')}' ;;`,
  );
  return `_muxline_at() {
  case "$1" in
${cases.join('\n')}
  esac
}
_muxline_choose() {
  local typed="$1" at='' skip='' word subs flags valued
  shift
  _muxline_at ''
  for word in "$@"; do
    if [[ -n $skip ]]; then skip=''
    elif [[ " $valued " == *" $word "* ]]; then skip=1
    elif [[ " $subs " == *" $word "* ]]; then at="$at/$word"; _muxline_at "$at"
    fi
  done
  if [[ -n $skip ]]; then choices=''
  elif [[ $typed == -* ]]; then choices="$flags"
  else choices="$subs"
  fi
}`;
}

const ENDINGS = {
  bash: `_muxline() {
  local choices words typed='' line="\${COMP_LINE:0:COMP_POINT}"
  # COMP_WORDS would cut an address at each colon.
  read -ra words <<< "$line"
  if [[ $line != *' ' ]]; then typed="\${words[\${#words[@]}-1]}"; unset 'words[\${#words[@]}-1]'; fi
  _muxline_choose "$typed" "\${words[@]:1}"
  COMPREPLY=($(compgen -W "$choices" -- "$typed"))
}
complete -o default -F _muxline muxline`,
  zsh: `_muxline() {
  local choices
  _muxline_choose "\${words[CURRENT]}" "\${(@)words[2,CURRENT-1]}"
  if [[ -n $choices ]]; then compadd -- \${=choices}; else _files; fi
}
(( $+functions[compdef] )) || { autoload -Uz compinit && compinit; }
compdef _muxline muxline`,
};

export function addCompletionCommand(program: Command): void {
  program
    .command('completion')
    .description('print a script that completes commands and flags')
    .addArgument(new Argument('<shell>').choices(Object.keys(ENDINGS)))
    .addHelpText('after', '\nExample:\n  source <(muxline completion bash)')
    .action((shell: keyof typeof ENDINGS) => print(`${chooser(program)}\n${ENDINGS[shell]}`));
}
