package interop_test

import (
	"bufio"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

// A tutorialStep is one command of the tutorial, and the output that the page shows for it.
type tutorialStep struct {
	command string
	output  string
}

// parseTutorial splits the text of console blocks into steps. A command starts with "$ ". It continues after a
// backslash, and to the end of a here-document.
func parseTutorial(text string) []tutorialStep {
	var steps []tutorialStep
	for _, part := range strings.Split("\n"+text, "\n$ ")[1:] {
		part = strings.TrimSuffix(part, "\n") + "\n"
		command := tutorialCommand.FindString(part)
		steps = append(steps, tutorialStep{
			command: strings.TrimSuffix(command, "\n"),
			output:  strings.TrimPrefix(part, command),
		})
	}
	return steps
}

var (
	tutorialCommand     = regexp.MustCompile(`^(?:.*<<'END'\n(?s:.*?)\nEND\n|(?:.*\\\n)*.*\n)`)
	tutorialPort        = regexp.MustCompile(`\b(?:8443|5683|5684|9000|8081|9090)\b`)
	tutorialPlaceholder = regexp.MustCompile(`<[a-z]+>`)
)

// pattern matches the step's output. A line "..." stands for any lines, and "<name>" for one word. Each port is
// captured in a group that is named after it.
func (s tutorialStep) pattern() *regexp.Regexp {
	var pattern strings.Builder
	for line := range strings.Lines(s.output) {
		if line == "...\n" {
			pattern.WriteString(`(?:.*\n)*`)
			continue
		}
		line = regexp.QuoteMeta(line)
		line = tutorialPlaceholder.ReplaceAllLiteralString(line, `\S+`)
		pattern.WriteString(tutorialPort.ReplaceAllString(line, `(?P<${0}>\d+)`))
	}
	return regexp.MustCompile("^" + pattern.String() + "$")
}

// A tutorialShell runs the tutorial's commands in one directory, with free ports in place of those on the page.
type tutorialShell struct {
	dir string
	// ports maps each port on the page to the one that its server has chosen.
	ports map[string]string
}

func (s *tutorialShell) command(t *testing.T, line string) *exec.Cmd {
	line = tutorialPort.ReplaceAllStringFunc(line, func(port string) string {
		if chosen, ok := s.ports[port]; ok {
			return chosen
		}
		return "0"
	})
	process := exec.CommandContext(t.Context(), "bash", "-o", "pipefail", "-c", line)
	process.Dir = s.dir
	process.Env = append(os.Environ(), "PYTHONUNBUFFERED=1", "PATH="+filepath.Dir(binary())+":"+os.Getenv("PATH"))
	return process
}

// run compares a command's output with the page's. The command must fail if, and only if, the page shows an error.
func (s *tutorialShell) run(t *testing.T, step tutorialStep) {
	output, err := s.command(t, step.command).CombinedOutput()
	if !step.pattern().Match(output) {
		t.Fatalf("$ %s\ngot:\n%swant:\n%s", step.command, output, step.output)
	}
	failed := err != nil
	showsError := strings.Contains(step.output, "edgeauth: ")
	if failed != showsError {
		t.Fatalf("$ %s\nended with: %v", step.command, err)
	}
}

// start runs a server until the test ends. It waits for the output that the page shows, and reads the ports from it.
func (s *tutorialShell) start(t *testing.T, step tutorialStep) {
	process := s.command(t, "exec "+step.command)
	process.Stderr = t.Output()
	lines := bufio.NewScanner(kit.Must(process.StdoutPipe()))
	kit.Check(process.Start())
	t.Cleanup(func() { _ = process.Wait() })
	timeout := time.AfterFunc(time.Minute, func() { _ = process.Process.Kill() })
	defer timeout.Stop()

	pattern := step.pattern()
	output := ""
	for lines.Scan() {
		output += lines.Text() + "\n"
		match := pattern.FindStringSubmatch(output)
		if match == nil {
			continue
		}
		for i, port := range pattern.SubexpNames()[1:] {
			s.ports[port] = match[i+1]
		}
		return
	}
	t.Fatalf("$ %s\ngot:\n%swant:\n%s", step.command, output, step.output)
}

// do starts a server, or runs any other command.
func (s *tutorialShell) do(t *testing.T, step tutorialStep) {
	switch {
	case strings.HasSuffix(step.command, " serve"):
		step.command += " --https 127.0.0.1:0 --coap 127.0.0.1:0 --coaps 127.0.0.1:0"
		s.start(t, step)
	case strings.Contains(step.command, "http.server"), strings.Contains(step.command, " proxy "):
		s.start(t, step)
	default:
		s.run(t, step)
	}
}

func TestTutorialPrintsWhatThePageShows(t *testing.T) {
	for _, program := range []string{"curl", "jq", "python3"} {
		kit.Program(t, program, "Debian's "+program)
	}
	steps := parseTutorial(fenced("docs/tutorial.md", "console"))
	if len(steps) == 0 {
		t.Fatal("the tutorial has no commands")
	}
	shell := &tutorialShell{dir: t.TempDir(), ports: map[string]string{}}
	for _, step := range steps {
		shell.do(t, step)
	}
}

// productSource returns all Go code but the tests', with string literals that are joined by "+" made into one.
func productSource() string {
	var source strings.Builder
	kit.Check(filepath.WalkDir(kit.Root(), func(path string, _ fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if strings.HasSuffix(path, ".go") && !strings.HasSuffix(path, "_test.go") {
			source.Write(kit.Must(os.ReadFile(path)))
		}
		return nil
	}))
	return regexp.MustCompile(`"\s*\+\s*"`).ReplaceAllString(source.String(), "")
}

func TestTroubleshootingQuotesRealMessages(t *testing.T) {
	page := string(kit.Must(os.ReadFile(filepath.Join(kit.Root(), "docs", "troubleshooting.md"))))
	tables := regexp.MustCompile(`(?m)^\| Message \|.*\n(?:\|.*\n)+`).FindAllString(page, -1)
	if len(tables) == 0 {
		t.Fatal("the page has no table of messages")
	}
	source := productSource()
	quoted := regexp.MustCompile("`([^`]+)`")
	for row := range strings.Lines(strings.Join(tables, "")) {
		firstCell := strings.Split(row, "|")[1]
		for _, match := range quoted.FindAllStringSubmatch(firstCell, -1) {
			if message := match[1]; !strings.Contains(source, message) {
				t.Errorf("no message in the source contains %q", message)
			}
		}
	}
}
