import { execFileSync, spawnSync } from 'node:child_process';

const pathOf = (command) => spawnSync('sh', ['-c', `command -v ${command}`], { encoding: 'utf8' }).stdout.trim();

/** The path of a program, installed from Debian's packages if it is missing and that is possible. Else empty, loudly. */
export function program(command, debianPackage = command) {
  if (!pathOf(command) && process.getuid?.() === 0 && pathOf('apt-get')) {
    const install = `apt-get update -qq && apt-get -o DPkg::Lock::Timeout=300 install -y -qq ${debianPackage}`;
    try {
      execFileSync('sh', ['-c', install], {
        stdio: 'ignore',
        env: { ...process.env, DEBIAN_FRONTEND: 'noninteractive' },
      });
    } catch {}
  }
  const path = pathOf(command);
  if (!path && process.env.CI) throw new Error(`CI needs ${command}`);
  if (!path) console.warn(`SKIPPING the tests that need ${command}: install ${debianPackage}`);
  return path;
}
