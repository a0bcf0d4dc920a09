// Questions to spsearch. Each one is a method of `Answers`, in answers.py.

export async function ask(question, asked = {}, signal = undefined) {
  let response, answer;
  try {
    response = await fetch(`api/${question}`, {
      method: "POST",
      headers: { "content-type": "application/json" },
      body: JSON.stringify(asked),
      signal,
    });
    answer = await response.json();
  } catch {
    signal?.throwIfAborted();
    throw new Error(
      response
        ? "spsearch browse failed to answer. Its terminal says why."
        : "spsearch browse does not answer. Start it again in the terminal; saved marks are kept.",
    );
  }
  signal?.throwIfAborted();
  if (!response.ok) throw new Error(answer.error);
  return answer;
}
