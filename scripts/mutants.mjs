// Finds the checks in a source file, and puts each behind a switch.
import ts from 'typescript';

const { AmpersandAmpersandToken: AND, BarBarToken: OR } = ts.SyntaxKind;

const leaves = (node) =>
  ts.isBlock(node)
    ? node.statements.some(leaves)
    : ts.isThrowStatement(node) || ts.isReturnStatement(node);

/** Each clause of a condition, with the value that takes it out: true beside &&, false beside ||. */
function clauses(node, neutral) {
  if (ts.isParenthesizedExpression(node)) return clauses(node.expression, neutral);
  const operator = ts.isBinaryExpression(node) && node.operatorToken.kind;
  if (operator === AND || operator === OR)
    return [node.left, node.right].flatMap((side) => clauses(side, operator === AND));
  return neutral === undefined ? [] : [['clause', node, neutral]];
}

function checksAt(node) {
  if (ts.isIfStatement(node) && leaves(node.thenStatement))
    return [['if', node.expression, false], ...clauses(node.expression)];
  if (ts.isReturnStatement(node) && node.expression)
    return clauses(node.expression).map(([, ...clause]) => ['return', ...clause]);
  if (ts.isExpressionStatement(node) && /^check\w+\(/.test(node.getText()))
    return [['call', node.expression, undefined]];
  // The form "holds ? undefined : refusal".
  if (ts.isConditionalExpression(node) && node.whenTrue.getText() === 'undefined')
    return [['choice', node.condition, true]];
  return [];
}

/** All mutants are compiled in at once, so that Jest transforms each file one time. */
export function instrument(name, original) {
  const source = ts.createSourceFile(name, original, ts.ScriptTarget.Latest, true);
  const [mutants, insertions] = [[], []];
  (function visit(parent) {
    for (const [kind, node, value] of checksAt(parent)) {
      const { line, character } = source.getLineAndCharacterOfPosition(node.getStart());
      const id = `${name}:${line + 1}:${character + 1}:${kind}`;
      mutants.push({ id, code: `${node.getText().replace(/\s+/g, ' ')} → ${value}` });
      insertions.push(
        [
          node.getStart(),
          `(process.env.MUTANT === '${id}' ? ${value} : observe('${id}', ${value}, (`,
        ],
        [node.end, ')))'],
      );
    }
    ts.forEachChild(parent, visit);
  })(source);
  // From the end, and inner before outer, so that no insertion moves a later one.
  const text = insertions
    .reverse()
    .sort(([a], [b]) => b - a)
    .reduce((done, [at, more]) => done.slice(0, at) + more + done.slice(at), original);
  return { text, mutants };
}
